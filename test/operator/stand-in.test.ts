/** `stand-in-cert`. test/slow/stacks/stand-in-trust.slow.ts shows the same limits in other languages. */
import { createPrivateKey, X509Certificate } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { createAuthority, generateTlsKey, issue, type Subject } from "../../src/operator/ca/issuing.js";
import { createStandInAuthority } from "../../src/operator/ca/stand-in.js";
import { notAfter, parseCertificates } from "../../src/shared/encoding/chain.js";
import { saved } from "../client/real-signer.js";
import { must } from "../support/must.js";
import { cli, run } from "../support/process.js";
import { tempFolder } from "../support/scratch.js";

const YEAR_MS = 365 * 86_400_000;

const cwd = tempFolder();
const out = join(cwd, "new", "the bot's");
const made = await cli(["stand-in-cert", "--out", "new/the bot's"], { cwd });
const read = (name: string) => readFileSync(join(out, name));

test("with no signer, it writes four files, and the only key among them is the server's", () => {
  expect([made.code, made.stderr]).toEqual([0, ""]);
  const modes = readdirSync(out).map((name) => `${name} ${(statSync(join(out, name)).mode & 0o777).toString(8)}`);
  expect(modes).toEqual(["ca-bundle.crt 644", "stand-in-ca.crt 644", "stand-in.crt 644", "stand-in.key 600"]);
  const everything = made.stdout + readdirSync(out).map(read).join("");
  expect(everything.match(/BEGIN.*PRIVATE KEY/g)).toHaveLength(1);
  const certificate = new X509Certificate(read("stand-in.crt"));
  expect(certificate.checkPrivateKey(createPrivateKey(read("stand-in.key")))).toBe(true);
  expect(certificate).toMatchObject({ ca: false, subjectAltName: "DNS:api.line.me, DNS:api-data.line.me" });
  expect(notAfter(certificate) - Date.now()).toBeGreaterThan(4.9 * YEAR_MS);
});

test("the bundle has the public roots, and then the CA", () => {
  const bundle = parseCertificates(read("ca-bundle.crt"), "the bundle");
  expect(bundle.map(({ subject }) => subject)).toContainEqual(expect.stringContaining("CN=ISRG Root X1"));
  expect(bundle.at(-1)?.toString()).toBe(read("stand-in-ca.crt").toString());
});

test("a shell reads the printed settings as the files' whole paths", async () => {
  const settings = made.stdout.match(/\b(NODE_EXTRA_CA_CERTS|SSL_CERT_FILE)=.*/g) ?? [];
  const paths = await must(["sh", "-c", `${settings.join("; ")}; echo "$NODE_EXTRA_CA_CERTS,$SSL_CERT_FILE"`]);
  expect(paths).toBe(`${out}/stand-in-ca.crt,${out}/ca-bundle.crt\n`);
});

test.each(["api.line.me", "api-data.line.me"])("OpenSSL's strict checks accept it for %s", async (host) => {
  const checks = ["-x509_strict", "-purpose", "sslserver", "-verify_hostname", host];
  const words = ["openssl", "verify", ...checks, "-CAfile", "stand-in-ca.crt", "stand-in.crt"];
  expect(await must(words, { cwd: out })).toBe("stand-in.crt: OK\n");
});

test("the CA's limits are critical, and it may have no CA below it", async () => {
  const text = await must(["openssl", "x509", "-noout", "-text", "-in", join(out, "stand-in-ca.crt")]);
  expect(text).toMatch(/Name Constraints: critical/);
  expect(text).toMatch(/Basic Constraints: critical\s+CA:TRUE, pathlen:0/);
});

const authorities = [await createAuthority(Date.now()), await createStandInAuthority(Date.now())];
const dns = (...names: string[]) => ({ names: names.map((value) => ({ type: "dns" as const, value })) });

test.each<[string, Partial<Subject>, RegExp]>([
  ["another site", dns("bank.example"), /permitted subtree/],
  ["another of LINE's hosts", dns("access.line.me"), /permitted subtree/],
  ["a name with the same end", dns("myapi.line.me"), /permitted subtree/],
  ["a wildcard", dns("*.line.me"), /permitted subtree/],
  ["a second name", dns("api.line.me", "bank.example"), /permitted subtree/],
  ["a subdomain", dns("www.api.line.me"), /excluded subtree/],
  ["a common name alone", { commonName: "bank.example" }, /permitted subtree/],
  ["an IPv4 address", { names: [{ type: "ip", value: "192.0.2.1" }] }, /excluded subtree/],
  ["an IPv6 address", { names: [{ type: "ip", value: "2001:db8::1" }] }, /excluded subtree/],
  ["a URI", { names: [{ type: "url", value: "spiffe://bank.example/bot" }] }, /permitted subtree/],
  ["a client", { ...dns("api.line.me"), usage: "client" }, /certificate purpose/],
])("under such a CA, a certificate for %s is refused", async (_, fields, cause) => {
  const subject: Subject = { usage: "server", title: "test", names: [], ...fields };
  const [ordinary, standIn] = await Promise.all(
    authorities.map(async (ca) => {
      const input = (await issue(ca, subject, generateTlsKey().publicKey, 3600, Date.now())).toString();
      const caFile = saved("ca.crt", ca.certificate.toString());
      return run("openssl", ["verify", "-purpose", `ssl${subject.usage}`, "-CAfile", caFile], { input });
    }),
  );
  expect([ordinary.code, standIn.code]).toEqual([0, 2]);
  expect(standIn.stderr).toMatch(cause);
});

test("it overwrites nothing, follows no link, and leaves nothing half made", async () => {
  const [used, linked] = [tempFolder(), join(tempFolder(), "out")];
  writeFileSync(join(used, "ca-bundle.crt"), "mine");
  mkdirSync(linked);
  symlinkSync("../elsewhere", join(linked, "stand-in.key"));
  for (const result of await Promise.all([used, linked].map((folder) => cli(["stand-in-cert", "--out", folder])))) {
    expect(result).toEqual({ code: 1, stdout: "", stderr: expect.stringMatching(/already exists\n.*Nothing is over/) });
  }
  expect([readdirSync(used), readFileSync(join(used, "ca-bundle.crt"), "utf8")]).toEqual([["ca-bundle.crt"], "mine"]);
  expect([readdirSync(linked), readdirSync(join(linked, ".."))]).toEqual([["stand-in.key"], ["out"]]);
});
