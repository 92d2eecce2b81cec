import { createHmac } from "node:crypto";
import { once } from "node:events";
import { readFileSync, truncateSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import fc from "fast-check";
import { beforeAll, describe, expect, test } from "vitest";
import { parseTime } from "../../../src/auditor/commands/times.js";
import { formatDuration, parseDuration } from "../../../src/shared/duration.js";
import { parseCertificates } from "../../../src/shared/encoding/chain.js";
import { readContents as itemsIn, ofKind } from "../../../src/shared/encoding/contents.js";
import { Failure, toFailures } from "../../../src/shared/failure.js";
import { loadSnapshot } from "../../../src/signer/config/load/snapshot.js";
import { validSettings } from "../../../src/signer/config/settings.js";
import { parsePkcs11Uri } from "../../../src/signer/keys/pkcs11-uri.js";
import { parseCrl } from "../../../src/signer/pki/crl.js";
import { trustId } from "../../../src/signer/pki/trust.js";
import { caller } from "../../support/https.js";
import { certificate, crl, DAY } from "../../support/pki.js";
import { cleanUp, tempFolder } from "../../support/scratch.js";
import { damaged, seeded } from "../../support/seeded.js";
import { type Site, serve, setUp } from "../../support/site.js";
import { readContents, SAVED_AS } from "../../support/tree.js";

const BASE = `tls: { cert: tls/server.crt, key: tls/server.key, clientCa: tls/ca.crt }
audit: { dir: audit }
`;
const FULL = `${BASE}listen: 127.0.0.1:8443
redis: redis://127.0.0.1:6379
channels:
  shop:
    id: 0123456789012345678
    keys:
      - { kid: k, file: keys/shop-1.jwe }
clients:
  bot:
    identity: { dns: bot.internal }
    channels: [shop]
    maxTokenTtl: 1h30m
    rateLimit: 10/s
    from: [10.1.0.0/16]
`;
const problemsOf = (text: string) =>
  validSettings(text, "signer.yaml").then(
    () => "",
    (error) =>
      toFailures(error)
        .map(({ message, hint }) => `${message} | ${hint}`)
        .join("\n"),
  );

test("values are read as they were typed", async () => {
  const { channels, clients, assertionTtl } = await validSettings(FULL, "signer.yaml");
  expect(channels.get("shop")?.id).toBe("0123456789012345678");
  expect(clients.get("bot")).toMatchObject({ maxTokenTtl: 5400, rateLimit: { max: 10, seconds: 1 }, disabled: false });
  expect(assertionTtl).toBe(900);
});

test.each([
  ["maxTokenTtl:", "maxTokenTTL:", /:14: clients.bot.maxTokenTTL: unknown field \| Did you mean "maxTokenTtl"/],
  ["1h30m", "31d", /:14: .*from 1m to 30d/],
  ["10/s", "0/s", /:15: .*600\/1m/],
  ["10.1.0.0/16", "10.1.0.0/33", /:16: clients.bot.from.0/],
  ["from: [10.1.0.0/16]", "from:", /:16: clients.bot.from: not valid/],
  ["from: [10.1.0.0/16]", "disabled: yes", /:16: .*true or false/],
  ["dns: bot.internal", 'dns: "*.internal"', /:12: .*no wildcard/],
  ["dns: bot.internal", "dns: a, cn: b", /:12: .*exactly one of/],
  ["[shop]", "[shpo]", /:13: .*no channel "shpo" \| Did you mean "shop"/],
  ["listen: 127.0.0.1:8443", "assertionTtl: 16m", /:3: .*from 1m to 15m/],
  ["listen: 127.0.0.1:8443", "version: 2", /:3: version/],
  ["listen: 127.0.0.1:8443", "audit: {}", /:3: "audit" stands twice/],
  ["clients:", "---\nclients:", /:10: not valid YAML \(multiple docs/],
  [":6379", ":99999", /:4: redis.url/],
  ["redis://", "redis://:hunter2@", /^(?!.*hunter2).*:4: .*passwordFile/],
  ["file: keys/shop-1.jwe", 'file: "-----BEGIN hunter2"', /^(?!.*hunter2).*:9: .*not its content/],
  ["    channels: [shop]", "\tchannels: [shop]", /:13: not valid YAML: it is indented with a tab/],
  ["listen: ", "listen:\u00a0", /:3: not valid YAML: it has a no-break/],
])("%s changed to %s is named with its line and mend", async (before, after, expected) => {
  expect(await problemsOf(FULL.replace(before, after))).toMatch(expected);
});

describe("with real files", () => {
  let site: Site;
  beforeAll(async () => {
    site = await setUp();
  });
  const write = (name: string, content: string | Buffer) => writeFileSync(join(site.dir, name), content);

  test.each(["check", "serve"])("%s reports every problem at once, with no stack trace", async (command) => {
    const taken = createServer().listen(0, "127.0.0.1");
    cleanUp(() => taken.close());
    await once(taken, "listening");
    const expired = await certificate("old", { usage: "serverAuth", until: Date.now() - DAY });
    write("old.crt", expired.pem);
    write("ec.pem", expired.keyPem);
    write(
      "signer.yaml",
      `listen: 127.0.0.1:${(taken.address() as { port: number }).port}
tls:
  cert: old.crt
  key: tls/server.key
  clientCa: tls/ca.crt
audit: { dir: audit }
asertionTtl: 5m
channels:
  shop: { id: 1, keys: [{ kid: a, file: gone.pem }] }
  loans: { id: 2, keys: [{ kid: b, file: ec.pem }] }
  cards: { id: 3, activeKid: c, keys: [{ kid: c, file: ec.pem, colour: red }] }
clients:
  one: { identity: { dns: bot }, channels: [nope] }
  two: { identity: { dns: BOT }, channels: [] }
`,
    );
    const { code, stdout, stderr } = await site.run([command]);
    const problems = [...stderr.matchAll(/^error: .*signer\.yaml:(\d+): (.*)\n {2}\S.*$/gm)];
    // Only `check` tries the port. A script that waits for it would take that for the signer's start.
    const portProblems = command === "check" ? [/^1 listen: .* already in use/] : [];
    expect(problems.sort((a, b) => Number(a[1]) - Number(b[1])).map(([, line, text]) => `${line} ${text}`)).toEqual(
      [
        ...portProblems,
        /^3 tls.cert: .* expired on/,
        /^4 tls.key: .* is not the key of/,
        /^7 asertionTtl: unknown field/,
        /^9 .*gone.pem does not exist/,
        /^10 .*an EC key, not RSA-2048/,
        /^11 .*colour: unknown field/,
        /^11 .*an EC key/,
        /^13 .*no channel "nope"/,
        /^14 .*same identity/,
      ].map((pattern) => expect.stringMatching(pattern)),
    );
    expect([code, stdout, stderr.split("\n").length]).toEqual([1, "", 2 * problems.length + 1]);
  });

  test("a key with a faulty field is not also said to be missing", async () => {
    const text = `${BASE}channels:\n  shop: { id: 1, activeKid: k, keys: [{ kid: k }] }\n`;
    write("signer.yaml", text);
    const error = await loadSnapshot(site).catch((thrown) => thrown);
    expect(toFailures(error).map(({ hint }) => hint)).toEqual(["Give exactly one of file and pkcs11."]);
  });

  const bomb = Array.from({ length: 12 }, (_, n) => `a${n + 1}: &a${n + 1} [${Array(9).fill(`*a${n}`)}]`);
  test.each([
    ["an alias bomb", `a0: &a0 x\n${bomb.join("\n")}`, "alias"],
    ["deep nesting", "[".repeat(60_000), "YAML"],
    ["deep nesting in a large file", `a: ${"[".repeat(100_000)}${"]".repeat(100_000)}`, "YAML"],
  ])("%s is refused under a small heap", async (_, text, cause) => {
    write("signer.yaml", text);
    const { code, stderr } = await site.run(["check"], { env: { NODE_OPTIONS: "--max-old-space-size=128" } });
    expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringMatching(`^error: .*signer.yaml:1: .*${cause}`) });
  });

  test("a file over the size limit, a folder and a device are refused", async () => {
    write("huge", "");
    truncateSync(join(site.dir, "huge"), 8 * 2 ** 20 + 1);
    const text = "tls: { cert: huge, key: tls, clientCa: /dev/zero }\naudit: { dir: audit }";
    write("signer.yaml", text);
    const error = await loadSnapshot(site).catch((thrown) => thrown);
    expect(toFailures(error).map(({ message }) => message)).toEqual(
      ["larger than 8 MiB", "is a folder", "not a regular file"].map((cause) => expect.stringContaining(cause)),
    );
  });
});

describe("in a folder with a Thai and Japanese name", () => {
  async function fullSite() {
    const site = await setUp(undefined, join(tempFolder(), "กุญแจ 署名", "signer"));
    const outside = await certificate("Outside", { ca: true });
    const files = { "outside.crt": outside.pem, "outside.crl": await crl(outside), secret: "abc\n" };
    for (const [name, content] of Object.entries(files)) writeFileSync(join(site.dir, name), content);
    site.edit(({ tls, channels }) => {
      Object.assign(tls, { clientCa: "outside.crt", crl: "outside.crl" });
      channels.shop.secretFile = "secret";
    });
    const facts = async () => {
      const { settings, tls, channels, checkpointKey } = await loadSnapshot(site);
      const shop = channels.get("shop");
      const secret = shop?.secret?.().matches(createHmac("sha256", "abc").digest("base64"));
      return [
        settings,
        tls.server?.cert,
        tls.server?.key,
        trustId(tls.trust),
        await shop?.active?.key.publicJwk(),
        checkpointKey?.id,
        secret,
      ];
    };
    return { site, facts };
  }

  test("every file gives the same result, however it was saved", async () => {
    const { site, facts } = await fullSite();
    const clean = await facts();
    expect(clean.at(-1)).toBe(true);
    const files = Object.entries(readContents(site.dir)).filter(([, text]) => text !== null) as [string, string][];
    const ways = { ...SAVED_AS, "amid text": (text: string) => text.replace(/^-----BEGIN.*/s, "subject=鍵\n$&end\n") };
    for (const [way, save] of Object.entries(ways)) {
      for (const [name, text] of files) writeFileSync(join(site.dir, name), save(text));
      expect(await facts(), way).toEqual(clean);
    }
    for (const [name, text] of files.filter(([, each]) => each.startsWith("-----")))
      writeFileSync(join(site.dir, name), Buffer.from(text.replace(/-----.*/g, ""), "base64"));
    expect(await facts(), "as DER").toEqual(clean);
  });

  test("a signer serves", async () => {
    const site = await setUp(undefined, join(tempFolder(), "กุญแจ署名".repeat(5)));
    expect((await caller((await serve(site)).url, site.bot).assertion()).status).toBe(200);
    expect(readFileSync(site.config, "utf8")).not.toContain("署名");
  });
});

describe("any input gives a result or a clear error", () => {
  async function expectClear(read: () => unknown) {
    const error = await (async () => void (await read()))().catch((thrown) => thrown);
    const errors = error instanceof AggregateError ? error.errors : [error];
    expect(errors.filter((each) => each !== undefined && !(each instanceof Failure))).toEqual([]);
  }

  test("as a configuration", async () => {
    const words = ["null", "__proto__", "constructor", "<<: ", "&a ", "*a", "!!binary ", "!!set ", "---\n", "1e999"];
    const read = (bytes: Buffer) => expectClear(() => validSettings(bytes.toString(), "signer.yaml"));
    await fc.assert(fc.asyncProperty(damaged([FULL], words), read), seeded(500));
  });

  test("as a certificate, a CRL or a PKCS#11 URI", async () => {
    const ca = await certificate("CA", { ca: true });
    const pems = [ca.pem, await crl(ca, [ca])];
    const ders = pems.map((pem) => Buffer.from(pem.replace(/-----.*/g, ""), "base64"));
    const uri = "pkcs11:token=a;object=b;id=%01?module-path=/m.so&pin-source=file:///p";
    const property = fc.asyncProperty(damaged([...pems, ...ders, uri], ["%", ";"]), async (bytes) => {
      await expectClear(() => parseCertificates(bytes, "file"));
      await expectClear(() => parseCrl(ofKind(itemsIn(bytes, "file"), "CRL", "file")[0], "file"));
      await expectClear(() => parsePkcs11Uri(bytes.toString(), "/"));
    });
    await fc.assert(property, seeded(200));
  });

  test("as a duration or a time", () => {
    const samples = ["1d2h3m4s", "999999999d", "2027-01-31T09:00:00.5+07:00", "2h ago"];
    const property = fc.property(damaged(samples, [..."dhms9"]), fc.nat(), (bytes, seconds) => {
      for (const value of [parseDuration(bytes.toString()), parseTime(bytes.toString(), 0, "end")])
        expect(value === undefined || Number.isSafeInteger(value)).toBe(true);
      expect(parseDuration(formatDuration(seconds))).toBe(seconds);
    });
    fc.assert(property, seeded(1000));
  });
});
