/** The package `line-signer-client` itself. */
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:https";
import { join } from "node:path";
import { expect, test } from "vitest";
import { realSigner, saved } from "../../client/real-signer.js";
import { listen, signatureOf } from "../../client/scene.js";
import { CHECKOUT, must, npm } from "../../support/must.js";
import { certificate } from "../../support/pki.js";
import { tempFolder } from "../../support/scratch.js";
import { packClient, project } from "./project.js";

const archive = await packClient();
const { scene } = await realSigner();

test("it installs as one package, with no script, and has the exports of line-signer/client", async () => {
  const cwd = tempFolder();
  writeFileSync(join(cwd, "package.json"), "{}");
  await npm(cwd, "install", "--offline", archive);
  expect(readdirSync(join(cwd, "node_modules")).filter((name) => name[0] !== ".")).toEqual(["line-signer-client"]);
  expect(readFileSync(join(cwd, "node_modules/line-signer-client/package.json"), "utf8")).not.toMatch(
    /scripts|ependenc/,
  );
  const names = await must([process.execPath, "-p", 'Object.keys(require("line-signer-client")).sort().join()'], {
    cwd,
  });
  expect(names.trim()).toBe(
    Object.keys(await import("../../../src/client/index.js"))
      .sort()
      .join(),
  );
});

test("publint and arethetypeswrong pass it, and line-signer/client too", async () => {
  const { cwd, tool } = await project(archive, "module", "publint@0.3.25 @arethetypeswrong/cli@0.18.5", []);
  const whole = join(
    cwd,
    (await npm(CHECKOUT, "pack", "--ignore-scripts", "--silent", "--pack-destination", cwd)).trim().split("\n").at(-1),
  );
  for (const each of [archive, whole]) await tool(`publint run --strict ${each}`);
  expect(await tool(`attw ${archive}`)).toContain("No problems found");
  expect(await tool(`attw ${whole} --entrypoints ./client`)).toContain("No problems found");
});

test("under Jest in CommonJS it loads and gets a token, and the manual's test passes with no signer", async () => {
  const { cwd, tool, compile } = await project(archive, "commonjs", "jest@29", ["line.jest.cjs"]);
  await compile();
  await tool("jest --testRegex line.jest.cjs");
  const body = `const { SignerClient, SignerError } = require("line-signer-client");
    test("the real signer", async () => {
      const signer = SignerClient.fromEnv({ webhookTimeoutMs: 60000 });
      await signer.tokens("shop").get();
      expect(await signer.verifyWebhook("shop", new TextEncoder().encode("{}").buffer, "${signatureOf("{}")}")).toBe(true);
      await expect(signer.assertion("other")).rejects.toBeInstanceOf(SignerError);
      await signer.close();
    }, 60000);`;
  writeFileSync(join(cwd, "real.test.js"), body);
  const { env, signer } = await scene();
  await tool("jest real.test.js", env);
  expect(await signer.tokenKeyIds("shop")).toHaveLength(1);
});

test("under global-agent, the signer is reached directly, and another trusted server is not believed", async () => {
  const { cwd } = await project(archive, "commonjs", "global-agent@3", []);
  const other = await certificate("other", { usage: "serverAuth", names: [{ type: "ip", value: "127.0.0.1" }] });
  const liar = await listen(
    createServer({ cert: other.pem, key: other.keyPem }, (_, reply) => reply.end('{"valid":true}')),
  );
  const { env } = await scene();
  const script = `require("line-signer-client").SignerClient.fromEnv({ webhookTimeoutMs: 60000 })
    .verifyWebhook("shop", "{}", "${signatureOf("{}")}").then(console.log, ({ code }) => console.log(code))`;
  const verify = (more: object) =>
    must([process.execPath, "-r", "global-agent/bootstrap", "-e", script], { cwd, env: { ...env, ...more } });
  expect(await verify({ GLOBAL_AGENT_HTTPS_PROXY: liar.replace("https", "http") })).toBe("true\n");
  expect(await verify({ LINE_SIGNER_URL: liar, NODE_EXTRA_CA_CERTS: saved("ca", other.pem) })).toBe(
    "signer_untrusted\n",
  );
});
