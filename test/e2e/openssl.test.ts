import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { caller } from "../support/https.js";
import { run } from "../support/process.js";
import { tempFolder } from "../support/scratch.js";
import { botFiles, serve, setUp, siteAt } from "../support/site.js";
import { lacks } from "../support/tools.js";

async function shell(cwd: string, script: string) {
  const { code, stdout, stderr } = await run("sh", ["-ec", script], { cwd });
  if (code !== 0) throw new Error(stderr);
  return stdout;
}

describe.skipIf(lacks("openssl") || lacks("curl"))("with OpenSSL and curl", () => {
  test("a hand-written configuration gives an assertion that OpenSSL verifies, until a CRL names it", async () => {
    const site = siteAt(tempFolder());
    await shell(
      site.dir,
      `openssl req -x509 -newkey rsa:2048 -nodes -keyout ca.key -out ca.crt -subj "/O=Bank/CN=Bank CA"
      issue() {
        openssl req -newkey rsa:2048 -nodes -keyout $1.key -out $1.csr -subj /CN=$1
        echo "subjectAltName=$2" > $1.ext
        openssl x509 -req -in $1.csr -CA ca.crt -CAkey ca.key -CAcreateserial -extfile $1.ext -out $1.crt
      }
      issue server IP:127.0.0.1
      issue bot URI:spiffe://bank/bot
      openssl genrsa -out shop.pem 2048
      openssl rsa -in shop.pem -pubout -out shop.pub
      touch index
      printf '[ca]\\ndefault_ca=c\\n[c]\\ndatabase=index\\ndefault_md=sha256\\ndefault_crl_days=30\\n' > ca.cnf
      openssl ca -config ca.cnf -cert ca.crt -keyfile ca.key -gencrl -out ca.crl`,
    );
    writeFileSync(
      site.config,
      `listen: 127.0.0.1:0
tls: { cert: server.crt, key: server.key, clientCa: ca.crt, crl: ca.crl }
audit: { dir: audit }
channels:
  shop:
    id: 1234567890
    keys: [{ kid: my-kid, file: shop.pem }]
clients:
  bot: { identity: { uri: "spiffe://bank/bot" }, channels: [shop] }
`,
    );
    const signer = await serve(site);
    const curl = `curl -sS --noproxy '*' --cacert ca.crt --cert bot.crt --key bot.key -H 'content-type: application/json' \
      -d '{"channel":"shop"}' ${signer.url}/v1/assertions`;
    const [header, claims, signature] = JSON.parse(await shell(site.dir, curl)).client_assertion.split(".");
    writeFileSync(join(site.dir, "signed"), `${header}.${claims}`);
    writeFileSync(join(site.dir, "signature"), Buffer.from(signature, "base64url"));
    expect(await shell(site.dir, "openssl dgst -sha256 -verify shop.pub -signature signature signed")).toContain("OK");

    const file = (name: string) => join(site.dir, name);
    const bot = caller(signer.url, { certFile: file("bot.crt"), keyFile: file("bot.key"), caFile: file("ca.crt") });
    expect((await bot.assertion()).status).toBe(200);
    const ca = "openssl ca -config ca.cnf -cert ca.crt -keyfile ca.key";
    await signer.reloading(() => shell(site.dir, `${ca} -revoke bot.crt; ${ca} -gencrl -out new; mv new ca.crl`));
    expect(await bot.assertion()).toMatchObject({ reused: true, status: 403 });
    expect(site.records("request.refused")).toMatchObject([{ reason: "certificate_revoked" }]);
    await signer.stop();
    expect((await site.ok("audit", "verify")).stdout).toContain("chain intact");
  });

  test("a CSR's key is certified under the configuration's identity, never its own", async () => {
    const site = await setUp();
    const out = tempFolder();
    const request = (key: string) =>
      shell(out, `openssl req -new ${key} -out csr -subj /CN=order-bot -addext subjectAltName=DNS:order-bot.internal`);
    const csr = ["--csr", join(out, "csr"), "--out", out];
    await request("-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout client.key");
    const key = readFileSync(join(out, "client.key"));
    await site.ok("client", "add", "remote", "--channel", "shop", ...csr);
    await site.ok("client", "renew", "remote", ...csr);
    expect(readFileSync(join(out, "client.key"))).toEqual(key);
    expect(await shell(out, "openssl verify -x509_strict -purpose sslclient -CAfile ca.crt client.crt")).toContain(
      "OK",
    );
    expect((await caller((await serve(site)).url, botFiles(out)).identity()).body.client).toBe("remote");

    await site.ok("client", "revoke", "remote", "--cert", join(out, "client.crt"));
    expect((await site.run(["client", "renew", "remote", ...csr])).stderr).toContain("for a revoked key");
    await request("-newkey rsa:1024 -nodes -keyout weak.key");
    const refused = await site.run(["client", "renew", "remote", ...csr.with(3, join(out, "weak"))]);
    expect([refused.stderr, existsSync(join(out, "weak"))]).toEqual([expect.stringContaining("under 2048"), false]);
  });
});
