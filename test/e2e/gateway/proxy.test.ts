/** One way out for tokens and calls, through Debian's tinyproxy. */
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { saved } from "../../client/real-signer.js";
import { listen } from "../../client/scene.js";
import { lineBehindTls, signerScene, siteWithSecret, startGateway } from "../../gateway/scene.js";
import { certificate } from "../../support/pki.js";
import { freePort } from "../../support/ports.js";
import { cli, start } from "../../support/process.js";
import { tempFolder } from "../../support/scratch.js";
import { lacks } from "../../support/tools.js";

const PASSWORD = "open-sesame.1";

describe.skipIf(lacks("tinyproxy") || lacks("openssl"))("with a proxy that asks for a password", () => {
  let env: Record<string, string>;
  let address: string;
  let tunnels: () => string[];

  beforeAll(async () => {
    const scene = await signerScene(await siteWithSecret());
    const { relay, ca } = await lineBehindTls(scene.env.LINE_SIGNER_LINE_URL);
    env = { ...scene.env, LINE_SIGNER_LINE_URL: relay.url, NODE_EXTRA_CA_CERTS: ca, NO_PROXY: "", no_proxy: "" };
    const port = await freePort();
    const config = join(tempFolder(), "tinyproxy.conf");
    writeFileSync(
      config,
      `Listen 127.0.0.1\nPort ${port}\nLogLevel Info\nBasicAuth bot ${PASSWORD}\nConnectPort ${new URL(relay.url).port}\n`,
    );
    const proxy = start("tinyproxy", ["-d", "-c", config]);
    await proxy.printed("stdout", /Accepting connections/);
    address = `127.0.0.1:${port}`;
    tunnels = () => proxy.output.stdout.match(/Established connection to host/g) ?? [];
  });

  test.each<[string, () => [Record<string, string>, string[]]]>([
    [
      "--proxy and a file",
      () => [{}, [`--proxy=http://bot@${address}`, "--proxy-password-file", saved("password", `${PASSWORD}\r\n`)]],
    ],
    ["--proxy and a variable", () => [{ LINE_SIGNER_PROXY_PASSWORD: PASSWORD }, [`--proxy=bot@${address}`]]],
    ["LINE_SIGNER_PROXY", () => [{ LINE_SIGNER_PROXY: `http://bot:${PASSWORD}@${address}` }, []]],
    ["Node's own variables", () => [{ NODE_USE_ENV_PROXY: "1", HTTPS_PROXY: `http://bot:${PASSWORD}@${address}` }, []]],
  ])("%s carry the token and the calls, and not the signer's requests", async (_, settings) => {
    const [variables, args] = settings();
    const before = tunnels().length;
    const gateway = await startGateway({ ...env, ...variables }, args);
    expect(await gateway.reply()).toBe(200);
    await expect.poll(() => tunnels().length - before).toBe(2);
    expect(JSON.stringify(gateway.output)).not.toContain(PASSWORD);
  });

  test.runIf(process.allowedNodeEnvironmentFlags.has("--use-env-proxy"))("so does --use-env-proxy", async () => {
    const before = tunnels().length;
    const gateway = await startGateway({
      ...env,
      NODE_OPTIONS: "--use-env-proxy",
      HTTPS_PROXY: `http://bot:${PASSWORD}@${address}`,
    });
    expect(await gateway.reply()).toBe(200);
    await expect.poll(() => tunnels().length - before).toBe(2);
  });

  test.each([
    [{}, true],
    [{ NODE_USE_ENV_PROXY: "1", NO_PROXY: "example.com, 127.0.0.1" }, false],
  ])("HTTPS_PROXY with %j is not used, and is warned of: %s", async (variables, isWarned) => {
    const gateway = await startGateway({ ...env, HTTPS_PROXY: `http://${address}`, ...variables });
    expect([await gateway.reply(), gateway.output.stderr.includes("HTTPS_PROXY is ignored")]).toEqual([200, isWarned]);
  });

  test("the other bot commands use it, and doctor tests it", async () => {
    const through = { ...env, LINE_SIGNER_PROXY: `http://bot:${PASSWORD}@${address}` };
    const token = (await cli(["token"], { env })).stdout;
    for (const line of ["token", "token list", "token verify", "inspect", "doctor"]) {
      const before = tunnels().length;
      const { code, stdout, stderr } = await cli(line.split(" "), { env: through, input: token });
      expect(code, `${line}: ${stderr}`).toBe(0);
      await expect.poll(() => tunnels().length).toBeGreaterThan(before);
      if (line === "doctor") expect(stdout).toMatch(/^ok +proxy .* opened a tunnel/m);
    }
  });

  test("an https proxy's certificate is checked against its own name, and not LINE's", async () => {
    const { pem, keyPem } = await certificate("proxy", {
      usage: "serverAuth",
      names: [{ type: "ip", value: "127.0.0.1" }],
    });
    const proxy = createTlsServer({ cert: pem, key: keyPem }).on("connect", (_, socket) =>
      socket.end("HTTP/1.1 200 OK\r\n\r\n"),
    );
    const through = {
      LINE_SIGNER_PROXY: await listen(proxy),
      LINE_SIGNER_LINE_URL: "http://localhost:1",
      NODE_EXTRA_CA_CERTS: saved("ca.crt", pem),
    };
    expect((await cli(["doctor"], { env: { ...env, ...through } })).stdout).toMatch(/^ok +proxy/m);
  });

  test("a proxy that refuses, is down or is silent is named, and nothing goes round it", async () => {
    const silent = await listen(createServer().on("connect", (_, socket) => socket.on("error", () => {}).unref()));
    const cases = [
      [`http://bot:wrong-password@${address}`, /PROXY_ANSWERED_40[17]/],
      [`http://127.0.0.1:${await freePort()}`, /PROXY_ECONNREFUSED/],
      [silent, /PROXY_TIMED_OUT/],
    ] as const;
    const runs = cases.map(([proxy]) => cli(["doctor"], { env: { ...env, LINE_SIGNER_PROXY: proxy } }));
    for (const [index, [, cause]] of cases.entries()) {
      const { code, stdout, stderr } = await runs[index];
      expect([code, stdout, stderr]).toEqual([
        1,
        expect.stringMatching(/^failed +proxy/m),
        expect.stringMatching(cause),
      ]);
      expect(stdout + stderr).not.toContain("wrong-password");
    }
    const gateway = await startGateway({ ...env, LINE_SIGNER_PROXY: cases[0][0] });
    expect(await (await gateway.call("GET /v2/bot/info")).text()).toMatch(/nothing was sent.*PROXY_ANSWERED/);
  });

  test.each([
    [[`--proxy=http://bot:${PASSWORD}@127.0.0.1:1`], "every user can see a flag"],
    [[`--proxy=socks5://bot:${PASSWORD}@127.0.0.1:1`], "give the proxy as"],
    [[`--proxy=http://127.0.0.1:1#${PASSWORD}@127.0.0.1:2`], "percent-encoding"],
    [["--proxy=http://127.0.0.1:1/proxy.pac"], "give the proxy as"],
    [["--proxy=http://127.0.0.1:1", "--proxy-password-file", "FILE"], "needs a user"],
    [["--proxy-password-file", "FILE"], "and no --proxy"],
  ])("%j is refused, and the password is not shown", async (args, cause) => {
    const { code, stderr } = await cli(
      ["token", ...args.map((arg) => (arg === "FILE" ? saved("password", PASSWORD) : arg))],
      { env },
    );
    expect([code, stderr, stderr.includes(PASSWORD)]).toEqual([2, expect.stringContaining(cause), false]);
  });
});
