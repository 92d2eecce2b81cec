/** A second break-in, at a bot that is behind the gateway. */
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { parseEnv } from "node:util";
import { exchangeSecret, sendText } from "./line-calls.js";
import { CHANNEL_ID, type Stage } from "./stage.js";

/** The promise is 5 seconds. The rest is for a busy machine. */
const PATIENCE_MS = 20_000;

const RECEIPT = `You received \${amount} baht`;
const CUSTOMER = `U${"1".repeat(32)}`;

export async function playGateway({ narrator, operator, line, signerUrl, folder }: Stage): Promise<void> {
  narrator.heading("A break-in behind the gateway: the bot holds only a stand-in token and secret");
  writeFileSync(join(folder, "signer", "receipt.json"), JSON.stringify({ type: "text", text: RECEIPT }));
  await operator.run(
    "client add reply-bot --channel shop --allow reply,push --links https://bank.example.com " +
      "--approved push=receipt.json --out ../gateway",
  );
  // A gateway that asks before the signer has read the change is shut out until it asks again.
  await operator.run("status --wait 20s");
  const gateway = operator.launch(
    `gateway shop --bot-env ../bot.env --listen 0 --url ${signerUrl} --line-url ${line.url} ` +
      "--cert ../gateway/client.crt --key ../gateway/client.key --ca ../gateway/ca.crt",
  );
  const [, url = ""] = await gateway.logged(/"url":"([^"]+)".*"msg":"listening"/);
  const stolen = new Map(Object.entries(parseEnv(readFileSync(join(folder, "bot.env"), "utf8"))));
  const token = stolen.get("LINE_CHANNEL_ACCESS_TOKEN") ?? "";
  const scam = { text: "A scam" };
  const reply = () => sendText(url, token, "reply", { replyToken: "r2", text: "Thank you" });

  const direct = await sendText(line.url, token, "broadcast", scam);
  narrator.outcome(`The stand-in token at LINE: ${direct.words}`, direct.words === "401 invalid token");
  const bought = await exchangeSecret(line.url, CHANNEL_ID, stolen.get("LINE_CHANNEL_SECRET") ?? "");
  narrator.outcome(`The stand-in secret at LINE: ${bought.words}`, bought.token === "");
  const allowed = await reply();
  narrator.outcome(`A reply through the gateway: ${allowed.words}`, allowed.words === "200");
  const receipt = await sendText(url, token, "push", { to: CUSTOMER, text: "You received 1,250.50 baht" });
  narrator.outcome(`A push of the approved receipt: ${receipt.words}`, receipt.words === "200");
  const sent = line.messages.length;
  for (const [attempt, kind, message] of [
    ["A broadcast through the gateway", "broadcast", scam],
    ["A reply with a phishing link", "reply", { replyToken: "r3", text: "Log in at bank-security.example.net" }],
    ["A push that nobody approved", "push", { to: CUSTOMER, text: "Your account is locked. Call 0812345678" }],
  ] as const) {
    const { status } = await sendText(url, token, kind, message);
    narrator.outcome(`${attempt}: ${status}, and LINE never sees it`, status === 403 && line.messages.length === sent);
  }

  await operator.run("client revoke reply-bot");
  const began = performance.now();
  let late = await reply();
  while (late.status === 200 && performance.now() - began < PATIENCE_MS) {
    await sleep(100);
    late = await reply();
  }
  const seconds = ((performance.now() - began) / 1000).toFixed(1);
  narrator.outcome(`${seconds} seconds later, even a reply: ${late.status}`, late.status === 403);
}
