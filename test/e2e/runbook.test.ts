import { readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { expect, test } from "vitest";
import { SignerClient, verifyToken } from "../../src/client/index.js";
import { startSimulator } from "../../src/simulator/index.js";
import { caller } from "../support/https.js";
import { MAIN, run } from "../support/process.js";
import { cleanUp, tempFolder } from "../support/scratch.js";
import { botFiles, serve, setUp } from "../support/site.js";

test("the incident runbook works as docs/audit.md gives it", async () => {
  const site = await setUp();
  const signer = await serve(site);
  const line = await startSimulator();
  cleanUp(() => line.close());
  const secret = "0123456789abcdef".repeat(2);
  line.addChannel({ id: site.channelId, secret });
  line.registerKey(site.channelId, site.jwk, site.kid);

  const intruder = new SignerClient({ url: signer.url, lineUrl: line.url, ...site.bot });
  cleanUp(() => intruder.close());
  const [cwd, bin] = [dirname(site.dir), tempFolder()];
  const token = await intruder.tokens("shop").get();
  const stolen = caller(signer.url, site.bot);
  writeFileSync(join(cwd, "leaked.txt"), (await stolen.assertion()).body.client_assertion);
  writeFileSync(join(cwd, "token.txt"), token);
  writeFileSync(join(cwd, "secret.txt"), secret);
  symlinkSync(MAIN, join(bin, "line-signer"));

  const page = readFileSync(new URL("../../docs/audit.md", import.meta.url), "utf8");
  const blocks = [...page.slice(0, page.indexOf("## What `verify`")).matchAll(/```sh\n(.*?)```/gs)];
  const PATH = [bin, dirname(process.execPath), process.env.PATH].join(delimiter);
  const env = { PATH, LINE_SIGNER_CONFIG: site.config, LINE_SIGNER_LINE_URL: line.url };
  let said = "";
  for (const command of blocks.flatMap(([, block]) => block.trim().split("\n"))) {
    const { code, stdout, stderr } = await run("sh", ["-c", command], { cwd, env });
    expect(code, `${command}: ${stderr}`).toBe(0);
    said += stdout;
  }

  expect(said).toMatch(/In force.*chain intact.*2 assertions.*order-bot received it.*Revoked\./s);
  expect(await verifyToken(token, { lineUrl: line.url })).toEqual({ valid: false });
  expect((await stolen.assertion()).status).toBe(403);
  expect((await caller(signer.url, botFiles(join(cwd, "new-bot"))).assertion()).status).toBe(200);
});
