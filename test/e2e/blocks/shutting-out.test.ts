/** Each way of taking access away, beside each unrelated fault, on the real process. */
import { cpSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { faults } from "../../support/faults.js";
import { caller, outcomeOf } from "../../support/https.js";
import { authority, botWith, crl, type Holder, leaf, openssl } from "../../support/openssl.js";
import { DAY } from "../../support/pki.js";
import { tempFolder } from "../../support/scratch.js";
import { KID, type Running, type Site, serve, setUp, writeAtomically } from "../../support/site.js";
import { lacks } from "../../support/tools.js";
import { withCommandsHere } from "./commands.js";
import type { Copy } from "./scene.js";

interface Scene {
  site: Copy;
  signer: Running;
  clock: ReturnType<typeof faults>;
  write(name: string, content: string): void;
  replace(before: string, after: string): void;
}

describe.skipIf(lacks("openssl"))("taking access away", () => {
  const cas: Record<string, Holder> = {};
  const bots: Record<string, Holder> = {};
  const keyHash = ({ keyFile }: Holder) =>
    openssl(["sha256", "-r"], openssl(["pkey", "-in", keyFile, "-pubout", "-outform", "DER"]))
      .toString()
      .slice(0, 64);
  const inEntry = (name: string, line: string) => (scene: Scene) => scene.replace(`\n  ${name}:\n`, `$&    ${line}\n`);

  /** Each has a client, and a channel, of its own name. One that returns a command's words is run as that command. */
  const WAYS: Record<string, [code: string, take: (scene: Scene) => unknown]> = {
    "revoke-command": ["client_not_allowed", () => ["client", "revoke", "revoke-command"]],
    "key-command": [
      "client_not_allowed",
      () => ["client", "revoke", "key-command", "--cert", bots["key-command"].certFile],
    ],
    "channel-command": ["channel_not_allowed", () => ["channel", "disable", "channel-command-c"]],
    "remove-command": ["client_not_allowed", () => ["client", "remove", "remove-command"]],
    "gateway-client": ["client_not_allowed", () => ["client", "revoke", "gateway-client"]],
    "gateway-by-hand": [
      "client_not_allowed",
      ({ replace }) => replace("allow: [push] # gateway-by-hand\n", "$&    disabled: true\n"),
    ],
    "disabled-client": ["client_not_allowed", inEntry("disabled-client", "disabled: true")],
    "disabled-channel": ["channel_not_allowed", inEntry("disabled-channel-c", "disabled: true")],
    "revoked-key": [
      "client_not_allowed",
      ({ replace }) => replace("revokedKeys:\n", `$&  - "${keyHash(bots["revoked-key"])}"\n`),
    ],
    "withdrawn-grant": ["channel_not_allowed", ({ replace }) => replace("[withdrawn-grant-c, shop]", "[shop]")],
    "lower-cap": ["token_exp_too_long", inEntry("lower-cap", "maxTokenTtl: 10m")],
    "narrower-from": ["client_not_allowed", inEntry("narrower-from", "from: [10.0.0.0/8]")],
    "ca-out-of-file": ["client_not_allowed", ({ write }) => write("bundle.crt", cas.main.pem)],
    "ca-out-of-list": ["client_not_allowed", ({ replace }) => replace("listed.crt, ", "")],
    "new-crl": [
      "client_not_allowed",
      ({ write }) => write("main.crl", crl(cas.main, { number: 2, revoked: [bots["new-crl"]] })),
    ],
    "crl-in-new-file": [
      "client_not_allowed",
      ({ write, replace }) => {
        write("main-3.crl", crl(cas.main, { number: 3, revoked: [bots["new-crl"], bots["crl-in-new-file"]] }));
        replace("main.crl", "main-3.crl");
      },
    ],
  };

  const SERVER_EXPIRED = "the server's certificate has expired";
  const FAULTS: Record<string, [part: string, cause: (scene: Scene) => unknown]> = {
    "another channel's key file is missing": ["channel", ({ site }) => rmSync(join(site.dir, "other.pem"))],
    "another CA's CRL has lapsed": ["crl", ({ write }) => write("other.crl", crl(cas.other, { from: -9, until: -1 }))],
    "another CA's file is missing": ["ca", ({ site }) => rmSync(join(site.dir, "other.crt"))],
    [SERVER_EXPIRED]: ["server", ({ clock }) => clock.set({ clock: 3 * DAY })],
    "the signer has an old seal key": ["channel", ({ site }) => site.ok("seal", "rotate")],
    "a field of another client is misspelt": ["config", inEntry("neighbour", "maxTokenTTL: 1h")],
    "another client is indented with a tab": [
      "config",
      ({ replace }) => replace("\n  neighbour:\n  ", "\n  neighbour:\n\t"),
    ],
    "another client has an unclosed quote": ["config", inEntry("neighbour", 'rateLimit: "5/s')],
  };

  const gatewayOf = (name: string) =>
    name.startsWith("gateway") ? `\n    gateway:\n      allow: [push] # ${name}` : "";
  const names = [...Object.keys(WAYS), "bystander"];
  let template: Site;
  beforeAll(async () => {
    for (const name of ["main", "other", "ca-out-of-file", "ca-out-of-list"]) cas[name] = authority(`CA ${name}`);
    for (const name of names) bots[name] = leaf(cas[name] ?? cas.main, name);
    template = await setUp();
    await withCommandsHere(template).ok("server", "renew", "--valid-for", "2d");
    const { tls } = template.settings();
    const files = {
      "bundle.crt": cas.main.pem + cas["ca-out-of-file"].pem,
      "listed.crt": cas["ca-out-of-list"].pem,
      "other.crt": cas.other.pem,
      "main.crl": crl(cas.main),
      "other.crl": crl(cas.other),
      "rest.crl": crl(cas["ca-out-of-file"]) + crl(cas["ca-out-of-list"]),
      "other.pem": openssl(["genrsa", "2048"]).toString(),
      "signer.yaml": `listen: 127.0.0.1:0
ops: 127.0.0.1:0
seal: seal.key
channels:
  shop: { id: 1, keys: [{ kid: k, file: keys/shop-1.jwe }] }
  other: { id: 2, keys: [{ kid: k, file: other.pem }] }
${names.map((name, n) => `  ${name}-c:\n    id: ${n + 3}\n    keys: [{ kid: k, file: keys/shop-1.jwe }]`).join("\n")}
clients:
${["neighbour", ...names].map((name) => `  ${name}:\n    identity: { dns: ${name} }\n    channels: [${name === "neighbour" ? "" : `${name}-c, `}shop]${gatewayOf(name)}`).join("\n")}
revokedKeys:
  - ${"a".repeat(64)}
tls:
  cert: ${tls.cert}
  key: ${tls.key}
  clientCa: [bundle.crt, listed.crt, other.crt]
  crl: [main.crl, other.crl, rest.crl]
audit: { dir: audit }
`,
    };
    for (const [name, content] of Object.entries(files)) writeAtomically(join(template.dir, name), content);
  });

  describe.each(Object.keys(FAULTS))("while %s", (fault) => {
    let scene: Scene;
    const open: Record<string, ReturnType<typeof caller>> = {};
    const connect = (name: string) => caller(scene.signer.url, botWith([bots[name]], template.bot.caFile));
    const ask = (bot: ReturnType<typeof caller>, name: string) =>
      bot.assertion({ channel: `${name}-c`, token_exp: 3600 });

    beforeAll(async () => {
      const site = withCommandsHere(template.copy());
      // As under systemd, the signer has a copy of the seal key that was made at its start.
      const seal = join(tempFolder(), "seal.key");
      cpSync(join(site.dir, "seal.key"), seal);
      const clock = faults();
      const signer = await serve(site, { env: { ...clock.env, LINE_SIGNER_SEAL: seal } });
      const write = (name: string, content: string) => writeAtomically(join(site.dir, name), content);
      const replace = (before: string, after: string) =>
        write("signer.yaml", readFileSync(site.config, "utf8").replace(before, after));
      scene = { site, signer, clock, write, replace };
      for (const name of names) {
        open[name] = connect(name);
        expect(await outcomeOf(ask(open[name], name))).toBe("200");
      }
      const [part, cause] = FAULTS[fault];
      await cause(scene);
      await site.caughtUp();
      expect(await signer.metric(`faults{part="${part}"}`)).toBeGreaterThan(0);
    });

    test.each(Object.keys(WAYS))("%s works, on open and new connections, and spares a bystander", async (way) => {
      const [code, take] = WAYS[way];
      expect(await ask(open[way], way)).toMatchObject({ status: 200, reused: true });
      const command = take(scene);
      if (Array.isArray(command)) expect((await scene.site.ok(...command)).stdout).toContain("In force:");
      else await scene.site.caughtUp();

      expect(await ask(open[way], way)).toMatchObject({ status: 403, reused: true, body: { code } });
      const isHandshake = /^(ca|crl)-|-crl$/.test(way);
      expect(await outcomeOf(ask(connect(way), way))).toBe(isHandshake ? "closed" : `403 ${code}`);
      for (const bot of [open.bystander, connect("bystander")])
        expect(await outcomeOf(ask(bot, "bystander"))).toBe("200");
    });

    test("a key command exits 0 only if the new key signs", async () => {
      const { code } = await scene.site.run(["key", "activate", "bystander-c", "--kid", KID, "--replace"]);
      const { body } = await ask(open.bystander, "bystander");
      expect([code, body.kid]).toEqual(FAULTS[fault][0] === "config" ? [1, "k"] : [0, KID]);
    });

    test("status and the audit log name the fault", async () => {
      const { code, stdout } = await scene.site.run(["status", "--json"]);
      const [{ status }] = JSON.parse(stdout).signers;
      const [part] = FAULTS[fault];
      expect([code, status.ready]).toEqual([1, fault !== SERVER_EXPIRED]);
      expect(status.faults).toContainEqual(expect.objectContaining({ part, fix: expect.any(String) }));
      if (part === "config") expect(scene.site.records("config.rejected").length).toBeGreaterThan(0);
      else expect(scene.site.records("fault.began")).toContainEqual(expect.objectContaining({ part }));
      if (fault.includes("seal")) expect(status.faults[0].fix).toContain("restart");
      if (fault === SERVER_EXPIRED) {
        expect(await scene.signer.ops("/readyz")).toEqual({ status: 503, text: expect.stringContaining("expired on") });
      }
    });

    test("a redeploy of the first file brings back what was changed by hand, and nothing that was blocked", async () => {
      scene.write("signer.yaml", readFileSync(template.config, "utf8"));
      await scene.site.caughtUp();
      for (const way of [
        "revoke-command",
        "key-command",
        "channel-command",
        "remove-command",
        "gateway-client",
        "revoked-key",
      ]) {
        expect(await outcomeOf(ask(open[way], way)), way).toBe(`403 ${WAYS[way][0]}`);
      }
      for (const way of ["disabled-client", "disabled-channel", "gateway-by-hand", "withdrawn-grant"]) {
        expect(await outcomeOf(ask(open[way], way)), way).toBe("200");
      }
    });
  });
});
