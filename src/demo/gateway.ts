/** A second break-in, at a bot that is behind the gateway. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { parseEnv } from "node:util";
import { exchangeSecret, sendText } from "./line-calls.js";
import { CHANNEL_ID, type Stage } from "./stage.js";

/** The promise is 5 seconds. The rest is for a busy machine. */
const PATIENCE_MS = 20_000;

export async function playGateway({ narrator, operator, line, signerUrl, folder }: Stage): Promise<void> {
  narrator.heading("A break-in behind the gateway: the bot holds only a stand-in token and secret");
  await operator.run("client add reply-bot --channel shop --out ../gateway");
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
  const sent = line.messages.length;
  const broadcast = await sendText(url, token, "broadcast", scam);
  const isRefused = broadcast.status === 403 && line.messages.length === sent;
  narrator.outcome(`A broadcast through the gateway: ${broadcast.status}, and LINE never sees it`, isRefused);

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
