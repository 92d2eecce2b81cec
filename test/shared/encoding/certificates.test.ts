/** The forms in which certificates arrive, from OpenSSL and Java's keytool, on the signer and on the bot. */
import { execFileSync } from "node:child_process";
import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { beforeAll, describe, expect, test, vi } from "vitest";
import { SignerClient } from "../../../src/client/index.js";
import { parseCertificates } from "../../../src/shared/encoding/chain.js";
import { readContents } from "../../../src/shared/encoding/contents.js";
import { parsePrivateKey } from "../../../src/shared/encoding/private-key.js";
import { Failure } from "../../../src/shared/failure.js";
import { parseCrl } from "../../../src/signer/pki/crl.js";
import { type Corporate, checkOf, corporateSigner } from "../../support/corporate.js";
import {
  authority,
  crl,
  derOf,
  fileOf,
  type Holder,
  leaf,
  openssl,
  p7b,
  pfx,
  serverLeaf,
} from "../../support/openssl.js";
import { cli } from "../../support/process.js";
import { tempFolder } from "../../support/scratch.js";
import { damaged, seeded } from "../../support/seeded.js";
import { lacks } from "../../support/tools.js";
import { SAVED_AS } from "../../support/tree.js";

const PASSPHRASE = "open sesame";
const pem = (all: Holder[]) => all.map((each) => each.pem).join("");
const base64 = (content: string | Buffer) => Buffer.from(content).toString("base64");

/** Each takes a chain that begins with its lowest certificate. */
const FORMS: Record<string, (chain: Holder[]) => string | Buffer> = {
  "PEM, root first": (chain) => pem(chain.toReversed()),
  "PEM joined with no line end": (chain) => chain.map((each) => each.pem.trim()).join(""),
  "indented PEM": (chain) => pem(chain).replace(/^/gm, "    "),
  "PEM on one line": (chain) => pem(chain).replaceAll("\n", " "),
  "escaped PEM": (chain) => JSON.stringify(pem(chain)),
  "PEM in base64": (chain) => base64(pem(chain)),
  "PEM with OpenSSL's text": (chain) =>
    chain.map(({ certFile }) => openssl(["x509", "-text", "-in", certFile])).join(""),
  "PEM as UTF-16, joined": (chain) => Buffer.concat(chain.map((each) => SAVED_AS["as UTF-16LE"](each.pem))),
  "several DER": (chain) => Buffer.concat(chain.map(({ der }) => der)),
  "PEM and DER by turns": (chain) => Buffer.concat(chain.map((each, n) => (n % 2 ? each.der : Buffer.from(each.pem)))),
  ".p7b as PEM": (chain) => p7b(chain),
  ".p7b as DER": (chain) => derOf(p7b(chain.toReversed())),
  ".p7b under a CERTIFICATE label": (chain) => p7b(chain).replaceAll("PKCS7-----", "CERTIFICATE-----"),
  ".p7b as bare base64": (chain) => base64(derOf(p7b(chain))),
  "TRUSTED CERTIFICATE": (chain) =>
    chain.map(({ certFile }) => openssl(["x509", "-addtrust", "clientAuth", "-in", certFile])).join(""),
};

const RARE_CIPHERS = ["-keypbe", "camellia-256-cbc", "-certpbe", "PBE-SHA1-2DES"];
const TRIPLE_DES = ["-keypbe", "PBE-SHA1-3DES", "-certpbe", "PBE-SHA1-3DES", "-macalg", "sha1"];

function keytool(type: string, source: Buffer) {
  const out = fileOf("");
  rmSync(out);
  const from = ["-srckeystore", fileOf(source), "-srcstorepass", PASSPHRASE];
  const to = ["-destkeystore", out, "-deststoretype", type, "-deststorepass", PASSPHRASE];
  execFileSync("keytool", ["-importkeystore", "-noprompt", ...from, ...to], { stdio: "pipe" });
  return readFileSync(out);
}

describe.skipIf(lacks("openssl") || lacks("keytool"))("one reader", () => {
  let corporate: Corporate;
  let cas: Holder[];
  let server: Holder;
  let bot: Holder;
  beforeAll(async () => {
    const root = authority("Root");
    const policy = authority("Policy", root);
    cas = [authority("Issuing", policy), policy, root];
    [server, bot] = [serverLeaf(cas[0]), leaf(cas[0])];
    corporate = await corporateSigner();
  });

  /** Gives the signer these files, and the library those options. Gives the problems, and who the bot is taken for. */
  async function meet(tls: Record<string, string | Buffer>, options: object) {
    const files = Object.entries(tls).map(([field, content]) => [field, fileOf(content)]);
    const given = Object.fromEntries(files);
    corporate.site.edit((settings) => {
      settings.tls = { key: given.cert, ...given };
    });
    const { faults } = await corporate.site.caughtUp();
    const client = new SignerClient({ url: corporate.signer.url, ...options });
    return [faults, (await client.identity().finally(() => client.close())).client];
  }

  test.each(Object.keys(FORMS))("takes %s for every certificate, on both sides", async (name) => {
    const form = FORMS[name];
    const tls = { cert: form([server, ...cas]), key: readFileSync(server.keyFile), clientCa: form(cas.slice(1)) };
    const files = { certFile: fileOf(form([bot, ...cas])), keyFile: bot.keyFile, caFile: fileOf(form(cas.slice(2))) };
    expect(await meet(tls, files)).toEqual([[], "bot"]);
  });

  test.each<[string, (chain: Holder[]) => Buffer | string]>([
    ["AES", (chain) => pfx(chain, PASSPHRASE)],
    ["Triple DES, as Windows exports", (chain) => pfx(chain, PASSPHRASE, ...TRIPLE_DES)],
    ["Camellia and two-key Triple DES", (chain) => pfx(chain, PASSPHRASE, ...RARE_CIPHERS)],
    ["no passphrase", (chain) => pfx(chain, "")],
    ["keytool's defaults", (chain) => keytool("PKCS12", pfx(chain, PASSPHRASE))],
    ["base64 around it", (chain) => base64(pfx(chain, PASSPHRASE))],
  ])("takes one .pfx with %s for a certificate and its key, on both sides", async (_, form) => {
    const tls = { cert: form([server, ...cas]), passphraseFile: `${PASSPHRASE}\r\n`, clientCa: cas[2].pem };
    const options = { pfxFile: fileOf(form([bot, ...cas])), passphrase: PASSPHRASE, ca: cas[2].der };
    expect(await meet(tls, options)).toEqual([[], "bot"]);
  });

  test("of two keys in a TLS key file, both sides take the first", async () => {
    const [serverKey, botKey] = [server, bot].map(({ keyFile }) => readFileSync(keyFile, "utf8"));
    const tls = { cert: pfx([server, ...cas], ""), key: serverKey + botKey, clientCa: cas[2].pem };
    expect(await meet(tls, { cert: pfx([bot, ...cas], ""), key: botKey + serverKey, ca: cas[2].pem })).toEqual([
      [],
      "bot",
    ]);
  });

  test("a bot does not trust a CA just because its .pfx holds it", async () => {
    const tls = { cert: pfx([server, ...cas], ""), clientCa: cas[2].pem };
    const meeting = meet(tls, { pfx: pfx([bot, ...cas], ""), ca: authority("Other").pem });
    await expect(meeting).rejects.toMatchObject({ code: "signer_untrusted" });
  });

  const LEGACY = ["-provider", "legacy", "-provider", "default"];
  const keyUnder = (...options: string[]) =>
    openssl(["pkcs8", "-topk8", "-in", bot.keyFile, "-passout", `pass:${PASSPHRASE}`, ...LEGACY, ...options]);

  test.each<[string, () => Buffer, RegExp]>([
    ["JKS", () => keytool("JKS", pfx([bot], PASSPHRASE)), /Java keystore.*keytool -importkeystore/],
    ["a .pfx under RC2", () => pfx([bot], PASSPHRASE, "-legacy"), /legacy.*openssl pkcs12 -legacy/],
    ["a key under DES", () => keyUnder("-v1", "PBE-MD5-DES"), /legacy cipher.*openssl pkcs8/],
    ["a key under RC2", () => keyUnder("-v2", "rc2"), /legacy cipher.*openssl pkcs8/],
    [
      "a .pfx with another passphrase",
      () => pfx([bot], "other"),
      /passphrase of the PKCS#12 file .* is missing or wrong/,
    ],
  ])("names %s, with what to do, on both sides", async (_, make, message) => {
    const keyFile = fileOf(make());
    const passphraseFile = fileOf(PASSPHRASE);
    corporate.site.edit(({ tls }) => Object.assign(tls, { cert: server.certFile, key: keyFile, passphraseFile }));
    const { problems } = await checkOf(corporate.site);
    expect([problems, problems.includes("damaged")]).toEqual([expect.stringMatching(message), false]);
    const options = { url: corporate.signer.url, cert: bot.pem, keyFile, ca: cas[2].pem, passphrase: PASSPHRASE };
    expect(() => new SignerClient(options)).toThrow(message);
  });

  test("calls a file damaged when any certificate in it is cut short", () => {
    for (const name of ["several DER", "PEM, root first", ".p7b as DER", "PEM and DER by turns"]) {
      const bytes = Buffer.from(FORMS[name](cas));
      expect(() => parseCertificates(bytes.subarray(0, -60), "file"), name).toThrow("truncated or damaged");
    }
  });

  test("an intermediate that ends before the server's certificate counts for check, the metric and doctor", async () => {
    const brief = authority("Brief", cas[2], { days: 5 });
    const own = serverLeaf(brief);
    const files = { certFile: fileOf(pem([bot, ...cas])), keyFile: bot.keyFile, caFile: cas[2].certFile };
    await meet({ cert: pem([own, brief]), key: readFileSync(own.keyFile), clientCa: cas[2].pem }, files);
    // `check` warns in the last fifth of so short a life.
    vi.setSystemTime(Date.now() + 4.5 * 86_400_000);
    const { warnings } = await checkOf(corporate.site).finally(() => vi.useRealTimers());
    expect(warnings).toContain('"CN=Brief" above the server certificate expires in 11h');
    expect(await corporate.signer.metric('expiry_seconds{kind="server",name="CN=signer"}')).toBeLessThan(5 * 86_401);
    const flags = [
      "--cert",
      files.certFile,
      "--key",
      files.keyFile,
      "--ca",
      files.caFile,
      "--url",
      corporate.signer.url,
    ];
    // The signer's own ops listener stands in for LINE, so the last link fails.
    const { stdout } = await cli(["doctor", ...flags, "--line-url", corporate.signer.opsUrl]);
    expect(stdout).toMatch(/warning +tls .* ends in 4d\w+ with the CA "CN=Brief" above it/);
  });

  test("a request that is signed with RSA-PSS is certified, and one for an RSA-PSS key is named", async () => {
    const site = corporate.site.copy();
    site.edit((settings) => {
      settings.tls = { cert: "tls/server.crt", key: "tls/server.key", clientCa: "tls/ca.crt", caKey: "tls/ca-key.jwe" };
    });
    const renew = (...options: string[]) => {
      const csr = openssl(["req", "-new", "-subj", "/CN=x", "-nodes", "-keyout", fileOf(""), ...options]);
      return site.run(["client", "renew", "bot", "--csr", fileOf(csr), "--out", join(tempFolder(), "out")]);
    };
    expect(await renew("-newkey", "rsa:2048", "-sigopt", "rsa_padding_mode:pss")).toMatchObject({ code: 0 });
    expect((await renew("-newkey", "rsa-pss")).stderr).toMatch(/does not certify \(RSA-PSS\).*openssl req/s);
  });

  test("any input gives a result or a clear error", async () => {
    const delta = crl(cas[0], { number: 2, base: 1, revoked: [bot], scope: ["fullname=URI:http://pki.example/"] });
    const bundles = [pfx([bot], "", "-iter", "1"), pfx([bot], "", "-iter", "1", "-nomac", ...TRIPLE_DES.slice(0, 4))];
    const samples = [...Object.values(FORMS).map((form) => form(cas.slice(1))), ...bundles, delta, derOf(delta)];
    const readers = [
      (bytes: Buffer) => parseCertificates(bytes, "file"),
      (bytes: Buffer) => parsePrivateKey(bytes, "file"),
      async (bytes: Buffer) => {
        for (const { der } of readContents(bytes, "file")) {
          const list = await parseCrl(der, "file");
          list.isSignedBy(parseCertificates(cas[0].der, "ca")[0]);
        }
      },
    ];
    const property = fc.asyncProperty(damaged(samples), async (bytes) => {
      for (const read of readers) {
        try {
          await read(bytes);
        } catch (error) {
          expect(error).toBeInstanceOf(Failure);
        }
      }
    });
    await fc.assert(property, seeded(1500));
  });
});
