import { execFileSync, spawnSync } from "node:child_process";
import { createPrivateKey, X509Certificate } from "node:crypto";
import { copyFileSync, mkdirSync, readFileSync, renameSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { inspect } from "node:util";
import { describe, expect, test, vi } from "vitest";
import type { SignerClientOptions } from "../../../src/client/index.js";
import { realSigner, saved } from "../../client/real-signer.js";
import { errorOf, skip } from "../../client/scene.js";
import { asBot, certificate, DAY, dns } from "../../support/pki.js";
import { cleanUp, tempFolder } from "../../support/scratch.js";
import { botFiles, serve, setUp } from "../../support/site.js";
import { lacks } from "../../support/tools.js";

type Options = Partial<SignerClientOptions>;

const pem = (path: string) => readFileSync(path, "utf8");
const outside = await certificate("outside CA", { ca: true });
const stranger = await certificate("stranger CA", { ca: true });
const names = [dns("order-bot.internal")];

const { site, running, prepared, scene } = await realSigner(async (site) => {
  site.edit(({ tls }) => {
    tls.clientCa = saved("cas.crt", pem(site.bot.caFile) + outside.pem);
    tls.caKey = undefined;
  });
  return { caPem: pem(site.bot.caFile) };
});
const { bot } = site;
const { caPem } = prepared;
const NO_FILES = { certFile: undefined, keyFile: undefined };

const works = async (options: Options) =>
  expect(await (await scene(options)).signer.identity()).toMatchObject({ client: "order-bot" });

async function expectUnusable(options: Options, message: RegExp) {
  const { connect } = await scene();
  const error = await errorOf(() => connect(options));
  expect(error.message).toMatch(message);
  expect(inspect(error)).not.toContain(pem(bot.keyFile).split("\n")[1]);
}

describe("credentials", () => {
  const fromWindows = (encode: (text: string) => Buffer): Options => {
    const resave = (path: string) => saved("file", encode(`\uFEFF${pem(path).replaceAll("\n", "\r\n")}`));
    return Object.fromEntries(Object.entries(bot).map(([name, path]) => [name, resave(path)]));
  };
  const locking = { format: "pem", type: "pkcs8", cipher: "aes-256-cbc", passphrase: "sesame" } as const;
  const locked = { keyFile: saved("locked.key", createPrivateKey(pem(bot.keyFile)).export(locking)) };

  test.each<[string, Options]>([
    ["PEM text", { ...NO_FILES, caFile: undefined, cert: pem(bot.certFile), key: pem(bot.keyFile), ca: caPem }],
    ["an encrypted key", { ...locked, passphrase: "sesame" }],
    ["files with a BOM and CRLF", fromWindows((text) => Buffer.from(text))],
    ["UTF-16LE files", fromWindows((text) => Buffer.from(text, "utf16le"))],
    ["UTF-16BE files", fromWindows((text) => Buffer.from(text, "utf16le").swap16())],
    ["a bundle of CAs, with the signer's last", { caFile: saved("ca.crt", stranger.pem + caPem) }],
  ])("work as %s", (_, options) => works(options));

  test("work as a certificate followed by its intermediate", async () => {
    const intermediate = await certificate("intermediate", { ca: true, issuer: outside });
    await works(asBot([await certificate("bot", { issuer: intermediate, names }), intermediate], caPem));
  });

  test.each<[RegExp, Options]>([
    [/Cannot read .*missing \(ENOENT\)/, { keyFile: join(site.dir, "missing") }],
    [/not a regular file/, { keyFile: site.dir }],
    [/looks like a file's content/, { keyFile: pem(bot.keyFile) }],
    [/client.key holds no certificate, but a private key/, { certFile: bot.keyFile }],
    [/client.key holds no certificate, but a private key/, { caFile: bot.keyFile }],
    [/client.crt holds a public key or a certificate, not a private key/, { keyFile: bot.certFile }],
    [/is not the key of/, { keyFile: saved("other.key", stranger.keyPem) }],
    [/is encrypted/, locked],
    [/ca.crt holds a public key or a certificate, not a private key/, { ...NO_FILES, pfxFile: bot.caFile }],
  ])("that are unusable say %s, and show no content", (message, options) => expectUnusable(options, message));
});

describe.skipIf(lacks("openssl"))("PKCS#12", () => {
  const exporting = ["pkcs12", "-export", "-in", bot.certFile, "-inkey", bot.keyFile, "-passout", "pass:sesame"];
  const AES = ["-keypbe", "AES-256-CBC", "-certpbe", "AES-256-CBC"];
  const bundle = () => execFileSync("openssl", [...exporting, ...AES]);
  const legacy = spawnSync("openssl", [...exporting, "-legacy"]);

  test("works as a file, as bytes and in the commands", async () => {
    const pfxFile = saved("bot.p12", bundle());
    await works({ ...NO_FILES, pfxFile, passphrase: "sesame" });
    await works({ ...NO_FILES, pfx: bundle(), passphrase: "sesame" });
    const { command } = await scene();
    const flags = ["--pfx", pfxFile, "--passphrase-file", saved("passphrase", "sesame\n")];
    const env = { LINE_SIGNER_CERT: "", LINE_SIGNER_KEY: "" };
    expect(await command(["doctor", ...flags], { env })).toMatchObject({ code: 0, stderr: "" });
  });

  test("with the wrong passphrase says so", () =>
    expectUnusable({ ...NO_FILES, pfx: bundle(), passphrase: "no" }, /passphrase .* wrong/));

  test.skipIf(lacks("OpenSSL's legacy provider", legacy.status === 0))("with RC2 says how to mend it", () =>
    expectUnusable({ ...NO_FILES, pfx: legacy.stdout, passphrase: "sesame" }, /RC2.*AES-256/),
  );
});

describe("renewed files", () => {
  const issue = async () => asBot([await certificate("bot", { issuer: outside, names })], caPem);
  const serialOf = ({ certFile }: { certFile: string }) => new X509Certificate(pem(certFile)).serialNumber;
  const lastSerial = () => site.records("assertion.issued").at(-1).peer.serial;

  test("are taken up with no restart, and a half-renewed pair is not", async () => {
    const [live, next] = [await issue(), await issue()];
    const expected = [serialOf(live), serialOf(live), serialOf(next)];
    const { signer, events } = await scene(live);
    const seen = [];
    for (const file of [undefined, "certFile", "keyFile"] as const) {
      if (file) copyFileSync(next[file], live[file]);
      await signer.assertion("shop");
      seen.push(lastSerial());
    }
    expect(seen).toEqual(expected);
    expect(events).toMatchObject([{ type: "credentials_failed", error: { code: "invalid_credentials" } }]);
  });

  test("that are not valid yet leave the old ones in use until they are", async () => {
    const live = await issue();
    const from = Date.now() + 50_000;
    const next = asBot([await certificate("bot", { issuer: outside, names, from })], caPem);
    const old = serialOf(live);
    const { signer, events } = await scene(live);
    for (const file of ["certFile", "keyFile"] as const) copyFileSync(next[file], live[file]);
    await signer.assertion("shop");
    expect([lastSerial(), events]).toEqual([old, []]);
    // The signer's clock has not moved, so its refusal shows that the new one is in use.
    skip(51);
    expect((await errorOf(signer.assertion("shop"))).code).toBe("certificate_refused");
  });

  test("are asked for by an event, well before the old ones end, once a day", async () => {
    const until = Date.now() + 25 * DAY;
    const order = { issuer: outside, names, from: until - 90 * DAY, until };
    const { signer, events } = await scene(asBot([await certificate("bot", order)], caPem));
    const counts = [];
    for (const days of [0, 3, 0.5, 0.6]) {
      skip(days * 86_400);
      await signer.identity();
      counts.push(events.length);
    }
    expect(counts).toEqual([0, 1, 1, 2]);
    expect(events[0]).toMatchObject({ type: "certificate_expiring", expiresAt: new Date(until - (until % 1000)) });
  });

  test("are taken up at each swap of a Kubernetes mount", async () => {
    const mount = join(tempFolder(), "mount");
    mkdirSync(mount);
    const swap = async () => {
      const next = await issue();
      symlinkSync(dirname(next.certFile), join(mount, "..new"));
      renameSync(join(mount, "..new"), join(mount, "..data"));
      return serialOf(next);
    };
    for (const name of ["client.crt", "client.key", "ca.crt"]) symlinkSync(join("..data", name), join(mount, name));
    await swap();
    const { signer } = await scene(botFiles(mount));
    for (const _ of [1, 2, 3]) {
      const serial = await swap();
      await signer.assertion("shop");
      expect(lastSerial()).toBe(serial);
    }
  });

  test("let a revoked bot back in", async () => {
    const own = await setUp();
    const serving = await serve(own);
    const { signer } = await scene({ url: serving.url, ...own.bot });
    await signer.assertion("shop");
    await serving.reloading(() => own.ok("client", "revoke", "order-bot"));
    expect(await errorOf(signer.assertion("shop"))).toMatchObject({ code: "client_not_allowed", hop: "signer" });
    const next = join(tempFolder(), "next");
    await serving.reloading(() => own.ok("client", "enable", "order-bot"));
    await own.ok("client", "renew", "order-bot", "--out", next);
    for (const [name, path] of Object.entries(botFiles(next))) copyFileSync(path, own.bot[name]);
    expect(await signer.assertion("shop")).toMatchObject({ kid: own.kid });
  });
});

describe("a refused certificate", () => {
  test.each([
    ["from another CA", { issuer: stranger }, /CA that the signer does not trust.*intermediate.*CRL/],
    ["without clientAuth", { issuer: outside, usage: "serverAuth" }, /lacks the clientAuth usage.*extendedKeyUsage=/],
    ["past its end", { issuer: outside, until: Date.now() - DAY }, /expired on .*client renew/],
    ["from the future", { issuer: outside, from: Date.now() + DAY }, /not valid before .*clocks/],
  ] as const)("%s is explained", async (_, order, message) => {
    const { signer } = await scene(asBot([await certificate("bot", { ...order, names })], caPem));
    for (const call of [() => signer.identity(), () => signer.tokens("shop").get()]) {
      const error = await errorOf(call);
      expect(error).toMatchObject({ code: "certificate_refused", hop: "signer" });
      expect(error.message).toMatch(message);
    }
  });
});

describe("the signer's certificate", () => {
  /** A signer whose certificate comes from the outside PKI. */
  async function serveWith(order: Parameters<typeof certificate>[1], issuers = "") {
    const own = await setUp();
    const issued = await certificate("signer", { usage: "serverAuth", ...order });
    writeFileSync(join(own.dir, "tls/server.crt"), issued.pem + issuers);
    writeFileSync(join(own.dir, "tls/server.key"), issued.keyPem);
    return { ...own.bot, url: (await serve(own)).url };
  }

  test("is verified, whatever the environment says", async () => {
    vi.stubEnv("NODE_TLS_REJECT_UNAUTHORIZED", "0");
    cleanUp(() => vi.unstubAllEnvs());
    const { connect } = await scene();
    const untrusted = await errorOf(connect({ caFile: saved("ca.crt", stranger.pem) }).identity());
    expect(untrusted).toMatchObject({ code: "signer_untrusted", message: expect.stringContaining(running.url) });
    const misnamed = await serveWith({ issuer: outside, names: [dns("elsewhere.invalid")] });
    const error = await errorOf(connect({ ...misnamed, caFile: saved("ca.crt", outside.pem) }).identity());
    expect(error).toMatchObject({ code: "signer_untrusted", hint: expect.stringContaining("issued for 127.0.0.1") });
  });

  test("is trusted by an intermediate alone", async () => {
    const issuer = await certificate("intermediate", { ca: true, issuer: outside });
    const below = await serveWith({ issuer, names: [{ type: "ip", value: "127.0.0.1" }] }, issuer.pem);
    await works({ ...below, caFile: saved("ca.crt", issuer.pem) });
  });

  test("is not left to the fetch option", async () => {
    const fetch = vi.fn();
    await works({ fetch });
    expect(fetch).not.toHaveBeenCalled();
  });
});
