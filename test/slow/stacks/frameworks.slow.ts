/** Each recipe in docs/library.md, against the real signer and the simulator. */
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { realSigner } from "../../client/real-signer.js";
import { postWebhook, signatureOf } from "../../client/scene.js";
import { must } from "../../support/must.js";
import { freePort } from "../../support/ports.js";
import { start } from "../../support/process.js";
import { CHANNEL_ID } from "../../support/site.js";
import { packClient, project } from "./project.js";

const TEXT = 'สวัสดี 🙏 "\\n" $HOME';
const EVENT = { type: "message", replyToken: "r1", message: { type: "text", text: TEXT } };
const REPLIED = [{ channelId: CHANNEL_ID, kind: "reply", replyToken: "r1", messages: [{ type: "text", text: TEXT }] }];
const QUIET = { NEXT_TELEMETRY_DISABLED: "1" };

const archive = await packClient();
const { scene } = await realSigner();

/** It starts with no token spent, refuses a forgery, and replies to a genuine webhook. */
async function expectEchoBot(cwd: string, args: (port: string) => string[]) {
  const { env, line, signer } = await scene();
  const PORT = await freePort();
  const bot = start(process.execPath, args(PORT), { cwd, env: { ...env, ...QUIET, PORT } });
  const url = `http://127.0.0.1:${PORT}/webhook`;
  const forged = JSON.stringify({ events: [{ ...EVENT, replyToken: "forged" }] });
  const forge = () =>
    postWebhook(url, forged, signatureOf("{}")).then(
      ({ status }) => status,
      () => bot.output.stderr,
    );
  await expect.poll(forge, { timeout: 60_000 }).toBe(401);
  expect(await signer.tokenKeyIds("shop")).toEqual([]);
  // A busy machine can miss the verification's 1.5 seconds. LINE would then deliver again too.
  await expect.poll(() => line.sendWebhook(CHANNEL_ID, url, [EVENT])).toBe(200);
  await expect.poll(() => line.messages).toEqual(REPLIED);
}

test.for([
  ["Express 4", "commonjs", "express@4.22.1 @types/express@4", "express", "--module node16 --esModuleInterop"],
  ["Express 5", "module", "express@5.3.0 @types/express@5", "express", "--module node16"],
  ["Fastify", "module", "fastify@5.12.10", "fastify", "--module node16"],
  ["Hono", "module", "hono@4 @hono/node-server@1", "hono", "--module esnext --moduleResolution bundler --skipLibCheck"],
  [
    "NestJS",
    "commonjs",
    "@nestjs/core@11 @nestjs/common@11 @nestjs/platform-express@11 reflect-metadata@0.2 rxjs@7",
    "nest",
    "--module node16 --experimentalDecorators --emitDecoratorMetadata --skipLibCheck",
  ],
] as const)("%s", async ([, type, packages, name, flags]) => {
  const { cwd, compile } = await project(archive, type, packages, [`${name}.ts`]);
  await compile(flags);
  await expectEchoBot(cwd, () => [`dist/${name}.js`]);
});

test("Next.js, which builds with no variable set", async () => {
  const packages = "next@16.5.2 react@19 react-dom@19 @types/react@19";
  const { cwd, tool } = await project(archive, "module", packages, ["app/webhook/route.ts"]);
  const compilerOptions = { strict: true, module: "esnext", moduleResolution: "bundler" };
  writeFileSync(join(cwd, "tsconfig.json"), JSON.stringify({ compilerOptions }));
  await tool("next build", QUIET);
  await expectEchoBot(cwd, (port) => ["node_modules/next/dist/bin/next", "start", "-H", "127.0.0.1", "-p", port]);
});

test("Lambda, bundled by esbuild in either format, with the credentials as content", async () => {
  const { cwd, tool, compile } = await project(archive, "module", "esbuild@0.28.2 @types/aws-lambda@8", ["lambda.ts"]);
  await compile();
  for (const [format, file] of Object.entries({ esm: "out.mjs", cjs: "out.cjs" })) {
    await tool(`esbuild lambda.ts --bundle --minify --platform=node --format=${format} --outfile=${file}`);
    const { env, line } = await scene();
    for (const name of ["LINE_SIGNER_CERT", "LINE_SIGNER_KEY", "LINE_SIGNER_CA"]) {
      env[name] = readFileSync(env[name], "utf8").replaceAll("\n", "\\n");
    }
    const body = JSON.stringify({ events: [EVENT] });
    const invoke = (signature: string) => {
      const event = {
        headers: { "x-line-signature": signature },
        isBase64Encoded: true,
        body: Buffer.from(body).toString("base64"),
      };
      const script = `import("./${file}").then(({ handler }) => handler(${JSON.stringify(event)})).then(console.log)`;
      return must([process.execPath, "--eval", script], { cwd, env });
    };
    await expect.poll(() => invoke(signatureOf("{}"))).toContain("401");
    await expect.poll(() => invoke(signatureOf(body))).toContain("200");
    expect(line.messages).toEqual(REPLIED);
  }
});
