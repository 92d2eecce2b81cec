import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { expect, test } from "vitest";
import { verifyToken } from "../../src/client/index.js";
import { variablesOf } from "../client/real-signer.js";
import { SECRET, sceneAround } from "../client/scene.js";
import { siteWithSecret, startGateway } from "../gateway/scene.js";
import { caller } from "../support/https.js";
import { shellBlocks } from "../support/manual.js";
import { MAIN, run } from "../support/process.js";
import { tempFolder } from "../support/scratch.js";
import { type Bot, botFiles, serve, siteAt } from "../support/site.js";

const commandsUnder = (heading: string) => shellBlocks("audit.md", heading).flatMap((block) => block.split("\n"));

test("the incident runbook and the auditor's commands work on two replicas and a gateway, as docs/audit.md gives them", async () => {
  const site = await siteWithSecret();
  site.edit(({ clients }) =>
    Object.assign(clients["order-bot"], { gateway: { allow: ["reply", "push"], record: true } }),
  );
  const [cwd, bin] = [dirname(site.dir), tempFolder()];
  cpSync(site.dir, join(cwd, "signer-b"), { recursive: true });
  const [a, b] = await Promise.all([serve(site), serve(siteAt(join(cwd, "signer-b")))]);
  const shop = { id: site.channelId, jwk: site.jwk, kid: site.kid };
  const { line, signer: intruder } = await sceneAround({ url: a.url, ...site.bot }, [shop]);

  const token = await intruder.tokens("shop").get();
  const setWebhook = (endpoint: string) =>
    fetch(`${line.url}/v2/bot/channel/webhook/endpoint`, {
      method: "PUT",
      headers: { authorization: `Bearer ${token}`, "content-type": "application/json" },
      body: JSON.stringify({ endpoint }),
    });
  await setWebhook("https://intruder.example/");
  const stolen = [caller(a.url, site.bot), caller(b.url, site.bot)];
  writeFileSync(join(cwd, "leaked.txt"), (await stolen[1].assertion()).body.client_assertion);
  writeFileSync(join(cwd, "token.txt"), token);
  writeFileSync(join(cwd, "secret.txt"), SECRET);
  mkdirSync(join(cwd, "gateway"));
  const gatewayWith = (bot: Bot) => {
    const env = {
      ...variablesOf(bot),
      LINE_SIGNER_URL: a.url,
      LINE_SIGNER_CHANNEL: "shop",
      LINE_SIGNER_LINE_URL: line.url,
    };
    return startGateway(env, [], join(cwd, "gateway/bot.env"));
  };
  const gateway = await gatewayWith(site.bot);
  expect(await gateway.push()).toBe(200);
  symlinkSync(MAIN, join(bin, "line-signer"));

  const env = {
    PATH: [bin, dirname(process.execPath), process.env.PATH].join(delimiter),
    OPS_A: a.opsUrl,
    OPS_B: b.opsUrl,
    LINE_SIGNER_CONFIG: site.config,
    LINE_SIGNER_LINE_URL: line.url,
    LINE_SIGNER_URL: a.url,
    ...variablesOf(botFiles(join(cwd, "new-bot"))),
  };
  let said = "";
  for (const command of [...commandsUnder("When a bot"), ...commandsUnder("The auditor's")]) {
    if (command.includes("mkdir -p evidence")) await expect.poll(() => gateway.ops("/readyz")).toContain("not ready");
    if (command.includes("bot.env")) {
      expect([await gateway.reply(), gateway.output.stderr]).toEqual([403, expect.stringContaining("shut out")]);
      gateway.child.kill("SIGKILL");
    }
    const { code, stdout, stderr } = await run("sh", ["-c", command], { cwd, env });
    // `inspect` finds the intruder's URL, and these logs do not reach back three days.
    expect(code, `${command}: ${stderr}`).toBe(/inspect|recipients/.test(command) ? 1 : 0);
    said += stdout;
  }

  expect(said).toMatch(/In force.*chain intact.*chain intact.*3 assertions.*order-bot received it.*Revoked\./s);
  expect(said).toMatch(/Webhook URL +https:\/\/intruder.example.*Reason: incident 12.*order-bot: 3 assertions/s);
  expect(readFileSync(join(cwd, "customers.csv"), "utf8")).toMatch(/"INCOMPLETE".*begins only.*"U1","user","wrote"/s);
  expect(await verifyToken(token, { lineUrl: line.url })).toEqual({ valid: false });
  for (const each of stolen) expect((await each.assertion()).status).toBe(403);
  expect((await caller(a.url, botFiles(join(cwd, "new-bot"))).assertion()).status).toBe(200);
  const rebuilt = await gatewayWith(botFiles(join(cwd, "new-bot")));
  const withOldToken = await rebuilt.call("GET /v2/bot/info", undefined, { authorization: gateway.authorization });
  expect([withOldToken.status, await rebuilt.reply()]).toEqual([401, 200]);
});
