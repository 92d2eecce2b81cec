/** Signers with a call log, gateways that record, and a bot that takes every webhook. */

import { mkdirSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { variablesOf } from "../../client/real-signer.js";
import { listen, postWebhook } from "../../client/scene.js";
import { recordingLine, startGateway } from "../../gateway/scene.js";
import { runHere } from "../../support/commands.js";
import type { RunOptions } from "../../support/process.js";
import { type Loose, readRecords, type Site, serve } from "../../support/site.js";

export const user = (n: number) => `U${n.toString(16).padStart(32, "0")}`;
export const GROUP = `C${"c".repeat(32)}`;
export const text = (words: string) => [{ type: "text", text: words }];
export const ALLOW = ["reply", "profile", "content", "push", "multicast", "broadcast"];

export const callsIn = (auditDir: string, event = "call.allowed") =>
  readRecords(join(auditDir, "calls")).filter((record) => record.event === event);

export const said = (from: string, replyToken: string, more: object = {}) => ({
  type: "message",
  replyToken,
  source: { type: "user", userId: from },
  message: { type: "text", id: "1", text: "my PIN is 4711" },
  ...more,
});

interface Options extends RunOptions {
  replicas?: number;
  change?: (settings: Loose, replica: number) => unknown;
}

export async function recordScene(template: Site, rules: object = {}, { replicas = 1, change, ...run }: Options = {}) {
  const sites = Array.from({ length: replicas }, (_, replica) => {
    const site = template.copy();
    mkdirSync(join(site.dir, "messages"));
    writeFileSync(join(site.dir, "messages/otp.json"), JSON.stringify(text(`Your code is \${digits:6}`)));
    site.edit((settings) => {
      settings.clients["order-bot"].gateway = { allow: ALLOW, record: true, ...rules };
      change?.(settings, replica);
    });
    return site;
  });
  const signers = await Promise.all(sites.map((site) => serve(site, run)));
  const { line, front } = await recordingLine(template);
  const bot = { webhooks: 0, url: "" };
  bot.url = await listen(
    createServer((request, response) => request.resume().on("end", () => response.end(`${++bot.webhooks}`))),
  );
  const envFor = (urls: string[]) => ({
    ...variablesOf(template.bot),
    LINE_SIGNER_URL: urls.join(),
    LINE_SIGNER_CHANNEL: "shop",
    LINE_SIGNER_LINE_URL: front.url,
  });

  async function gatewayTo(...asked: { url: string }[]) {
    const gateway = await startGateway(envFor(asked.map(({ url }) => url)), [
      "--webhook-listen=0",
      `--forward=${bot.url}`,
    ]);
    const send = async (kind: string, body: object) =>
      (await gateway.call(`POST /v2/bot/message/${kind}`, { messages: text("hello"), ...body })).status;
    const hear = async (...events: object[]) =>
      (await postWebhook(gateway.webhooks, JSON.stringify({ events }))).status;
    return { ...gateway, send, hear };
  }

  const gateway = await gatewayTo(...signers);
  await gateway.printed("stderr", /got a token/);
  const [site, signer] = [sites[0], signers[0]];
  return { sites, site, signers, signer, line, front, bot, gateway, gatewayTo, envFor };
}

/** An audit command, with no configuration at hand. */
export const audit = (line: string, ...folders: string[]) => runHere(["audit", ...line.split(" "), ...folders]);

export async function answer(line: string, ...folders: string[]) {
  const { code, stdout } = await audit(`${line} --json`, ...folders);
  return { code, ...JSON.parse(stdout) };
}
