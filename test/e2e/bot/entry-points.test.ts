import { cpSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { realSigner } from "../../client/real-signer.js";
import { run } from "../../support/process.js";
import { tempFolder } from "../../support/scratch.js";

const inCheckout = (path: string) => fileURLToPath(new URL(`../../../${path}`, import.meta.url));

/** A bot's project, which has the package and none of its dependencies. */
const project = tempFolder();
const SHARED = ["protocol.js", "protocol.d.ts", "failure.js", "semaphore.js", "encoding"].map(
  (name) => `dist/shared/${name}`,
);
for (const path of ["package.json", ...SHARED, "dist/client", "dist/cjs", "dist/simulator"]) {
  cpSync(inCheckout(path), join(project, "node_modules/line-signer", path), { recursive: true });
}
for (const scope of ["@line", "@types"]) mkdirSync(join(project, "node_modules", scope));
for (const path of ["node_modules/@line/bot-sdk", "node_modules/@types/node"]) {
  symlinkSync(inCheckout(path), join(project, path));
}

const { site, running, scene } = await realSigner();

test.each([
  ["bot.cjs", 'const client = require("line-signer/client"), simulator = require("line-signer/simulator");'],
  ["bot.mjs", 'import * as client from "line-signer/client"; import * as simulator from "line-signer/simulator";'],
])("%s loads both entry points, gets a token, and ends with no call of close()", async (name, imports) => {
  const { line, signer } = await scene();
  const options = JSON.stringify({ url: running.url, lineUrl: line.url, ...site.bot });
  const script = `${imports}
    new client.SignerClient(${options}).tokens("shop").get()
      .then(() => console.log(Object.keys(client).sort().join(), Object.keys(simulator).join()));`;
  writeFileSync(join(project, name), script);
  expect(await run(process.execPath, [name], { cwd: project })).toEqual({
    code: 0,
    stdout: "SignerClient,SignerError,revokeToken,verifyToken startSimulator\n",
    stderr: "",
  });
  expect(await signer.tokenKeyIds("shop")).toHaveLength(1);
});

test("it can be required where Node cannot require ES modules, and its errors count for both copies", async () => {
  const script = `const { SignerError } = require("line-signer/client");
    import("line-signer/client").then((other) => {
      class Own extends SignerError {}
      const [ours, theirs] = [SignerError, other.SignerError].map((each) => new each("closed", "", ""));
      console.log(SignerError === other.SignerError, ours instanceof other.SignerError, theirs instanceof SignerError);
      console.log(new Error() instanceof SignerError, null instanceof SignerError, ours instanceof Own);
    });`;
  const { stdout } = await run(process.execPath, ["--no-experimental-require-module", "-e", script], { cwd: project });
  expect(stdout).toBe("false true true\nfalse false false\n");
});

const TYPED_BOT = `
import { createServer } from "node:http";
import { messagingApi } from "@line/bot-sdk";
import { SignerClient, SignerError } from "line-signer/client";
import { startSimulator } from "line-signer/simulator";

export async function main(): Promise<string | undefined> {
  const lineUrl = (await startSimulator()).url;
  const signer = new SignerClient({ url: ["a", "b"], caFile: process.env.CA, lineUrl, fetch });
  const verify = signer.middleware("shop");
  createServer((request, response) => verify(request, response, () => response.end()));
  const line = signer.tokens("shop").bind((channelAccessToken) => new messagingApi.MessagingApiClient({ channelAccessToken }));
  // @ts-expect-error
  await line.pushMessage({ to: 1 });
  // @ts-expect-error
  signer.tokens("shop", { kind: "v3" });
  // @ts-expect-error
  if (new SignerError("closed", "", "").code === "no_such_code") return;
  return (await line.pushMessage({ to: "U1", messages: [] })).sentMessages[0]?.id;
}`;

test("the types serve ESM and CommonJS, and a bound client keeps the SDK's", async () => {
  const files = ["typed.mts", "typed.cts"];
  for (const name of files) writeFileSync(join(project, name), TYPED_BOT);
  const flags = "--noEmit --strict --exactOptionalPropertyTypes --module nodenext --lib es2023 --types node";
  const compiler = inCheckout("node_modules/typescript/bin/tsc");
  const result = await run(process.execPath, [compiler, ...flags.split(" "), ...files], { cwd: project });
  expect(result).toEqual({ code: 0, stdout: "", stderr: "" });
});
