/** Three hosts: signer -- bot -- simulated LINE. */
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { CHECKOUT, must } from "../../support/must.js";
import { MAIN, start } from "../../support/process.js";
import { tempFolder } from "../../support/scratch.js";
import { serve, setUp } from "../../support/site.js";
import { lacks, lacksRoot } from "../../support/tools.js";
import { cable, dial, type Host, host } from "./network.js";
import { tracer } from "./strace.js";

const SIGNER = "192.0.2.10";
const BOT = "192.0.2.130";
const LINE = "198.51.100.10";
const BOT_OUTSIDE = "198.51.100.130";
const LINE_URL = `https://${LINE}:8443`;

async function zones() {
  const hosts = { signer: host(), bot: host(), line: host() };
  cable("inside", [hosts.signer, SIGNER], [hosts.bot, BOT]);
  cable("outside", [hosts.line, LINE], [hosts.bot, BOT_OUTSIDE]);

  const site = await setUp((settings) => Object.assign(settings, { listen: "0.0.0.0:8443", ops: "0.0.0.0:9464" }));
  await site.ok("server", "renew", "--host", SIGNER);
  const line = tempFolder();
  await must([process.execPath, MAIN, "init", line, "--host", LINE]);
  writeFileSync(join(line, "channel.jwk"), JSON.stringify(site.jwk));
  const [program = "", ...args] = [
    ...[...hosts.line.enter, process.execPath, MAIN, "simulate", `--listen=${LINE}:8443`],
    ...["--tls-cert=tls/server.crt", "--tls-key=tls/server.key", "--public-key=channel.jwk"],
    ...[`--channel-id=${site.channelId}`, `--kid=${site.kid}`],
  ];
  await start(program, args, { cwd: line }).printed("stdout", /Simulating/);

  /** The bot gets a token, and gives what LINE then says of it. */
  async function botGetsToken(through: string[] = []) {
    const env = { NODE_EXTRA_CA_CERTS: join(line, "tls/ca.crt") };
    const token = [process.execPath, MAIN, "token", `--line-url=${LINE_URL}`];
    const request = ["shop", "--kind=v2.1", ...dial(`https://${SIGNER}:8443`, site.bot)];
    const input = await must([...hosts.bot.enter, ...through, ...token, ...request], { env });
    return JSON.parse(await must([...hosts.bot.enter, ...token, "verify", "--json"], { env, input }));
  }
  return { hosts, site, botGetsToken };
}

/** How an attempt to connect ends: "connected", "silence" or an error's code. */
async function knock(from: Host, address: string, port: number, patienceMs = 20_000) {
  const script = `const end = (how) => { console.log(how); process.exit(); };
    net.connect(${port}, "${address}", () => end("connected")).on("error", ({ code }) => end(code));
    setTimeout(end, ${patienceMs}, "silence");`;
  return (await must([...from.enter, process.execPath, "-e", script])).trim();
}

describe.skipIf(lacksRoot() || lacks("ip") || lacks("strace"))("the gap", () => {
  test("a bot gets a token from a signer that has no route to LINE, connects nowhere and asks no resolver", async () => {
    const { hosts, site, botGetsToken } = await zones();
    const [signerTrace, botTrace] = [tracer(), tracer()];
    const signer = await serve(site, { through: [...hosts.signer.enter, ...signerTrace.through] });

    expect(await knock(hosts.signer, LINE, 8443)).toBe("ENETUNREACH");
    expect(await knock(hosts.line, SIGNER, 8443)).toBe("ENETUNREACH");
    expect(await botGetsToken(botTrace.through)).toMatchObject({ valid: true, channelId: site.channelId });
    expect(site.records("assertion.issued")).toMatchObject([{ client: "order-bot", peer: { address: BOT } }]);
    expect(await hosts.bot.get(`http://${SIGNER}:9464/metrics`)).toMatch(/^200 /);
    await signer.reloading(() => signer.child.kill("SIGHUP"));
    expect((await signer.stop()).code).toBe(0);

    const calls = await signerTrace.calls();
    expect(calls.filter(({ name }) => name.startsWith("accept"))).not.toEqual([]);
    expect(calls.filter(({ name }) => name === "connect")).toEqual([]);
    expect(calls.filter(({ name, args }) => name === "socket" && !args.includes("SOCK_STREAM"))).toEqual([]);
    expect(calls.filter(({ name, args }) => name.startsWith("send") && args.includes("sa_family"))).toEqual([]);
    expect(calls.filter(({ args }) => args.includes('"/etc/hosts"'))).toEqual([]);

    // The same trace of the bot shows that a connection would have been seen.
    const dialled = (await botTrace.calls()).filter(({ name }) => name === "connect");
    expect(new Set(dialled.map(({ args }) => /inet_addr\("(.*?)"/.exec(args)?.[1]))).toEqual(new Set([SIGNER, LINE]));
  });

  test.skipIf(lacks("nft"))(
    "the firewall rules close a route to LINE, and admit the bots to the API alone",
    async () => {
      const { hosts, site, botGetsToken } = await zones();
      await serve(site, { through: hosts.signer.enter });
      await must([...hosts.bot.enter, "sh", "-c", "echo 1 >/proc/sys/net/ipv4/ip_forward"]);
      hosts.signer.ip(`route add default via ${BOT}`);
      hosts.line.ip(`route add default via ${BOT_OUTSIDE}`);
      expect(await knock(hosts.signer, LINE, 8443)).toBe("connected");
      expect(await knock(hosts.line, SIGNER, 8443)).toBe("connected");

      const input = readFileSync(join(CHECKOUT, "deploy/firewall/nftables.conf"));
      await must([...hosts.signer.enter, "nft", "-f", "-"], { input });
      expect(await knock(hosts.signer, LINE, 8443, 500)).not.toBe("connected");
      expect(await knock(hosts.line, SIGNER, 8443, 500)).toBe("silence");
      expect(await knock(hosts.bot, SIGNER, 9464, 500)).toBe("silence");
      expect(await botGetsToken()).toMatchObject({ valid: true });
    },
  );
});
