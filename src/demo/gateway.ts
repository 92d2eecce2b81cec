/** A second break-in, at a bot that is behind the gateway. */
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { parseEnv } from "node:util";
import { type Answer, exchangeSecret, sendMessage, sendText } from "./line-calls.js";
import { CHANNEL_ID, type Stage } from "./stage.js";

const [WRITER = "", PAYER = "", SHOPPER = ""] = ["1", "2", "3"].map((digit) => `U${digit.repeat(32)}`);
const SCAM = { text: "A scam" };

const makeRow = (merchant: string, sum: string): object => ({ type: "text", text: `${merchant}: ${sum} baht` });

function makeReceipt(rows: object[]): object {
  const body = { type: "box", layout: "vertical", contents: rows };
  return { type: "flex", altText: "Your payments", contents: { type: "bubble", body } };
}

const APPROVED_RECEIPT = makeReceipt([{ $repeat: [1, 10], $of: [makeRow(`\${name:40}`, `\${amount}`)] }]);

/** The gateway's address, and what an intruder finds in the bot behind it. */
interface Stolen {
  gatewayUrl: string;
  token: string;
  secret: string;
}

async function addGatewayClient({ operator, folder }: Stage): Promise<void> {
  writeFileSync(join(folder, "signer", "receipt.json"), JSON.stringify(APPROVED_RECEIPT));
  await operator.run(
    "client add reply-bot --channel shop --allow reply,push --links https://bank.example.com " +
      "--contacts tel:021234567 --approved push=receipt.json --record --out ../gateway",
  );
  // A gateway that asks before the signer has read the change is shut out until it asks again.
  await operator.run("status --wait 20s");
}

/** Starts the gateway before a bot that takes any webhook, and has a customer write to it. Gives the gateway's URL. */
async function startGatewayWithCustomer({ operator, line, signerUrl }: Stage): Promise<string> {
  const bot = createServer((request, response) => request.resume().on("end", () => response.end()));
  await once(bot.listen(0, "127.0.0.1"), "listening");
  try {
    const botUrl = `http://127.0.0.1:${(bot.address() as AddressInfo).port}/`;
    const gateway = operator.launch(
      `gateway shop --bot-env ../bot.env --listen 0 --webhook-listen 0 --forward ${botUrl} --url ${signerUrl} ` +
        `--line-url ${line.url} --cert ../gateway/client.crt --key ../gateway/client.key --ca ../gateway/ca.crt`,
    );
    const [, url = "", webhooks = ""] = await gateway.logged(/"url":"([^"]+)","webhooks":"([^"]+)".*"msg":"listening"/);
    const event = { type: "message", replyToken: "r2", source: { type: "user", userId: WRITER } };
    await line.sendWebhook(CHANNEL_ID, webhooks, [event]);
    return url;
  } finally {
    bot.close();
  }
}

function stealStandIns({ folder }: Stage, gatewayUrl: string): Stolen {
  const variables = parseEnv(readFileSync(join(folder, "bot.env"), "utf8")) as NodeJS.Dict<string>;
  return { gatewayUrl, token: variables.LINE_CHANNEL_ACCESS_TOKEN ?? "", secret: variables.LINE_CHANNEL_SECRET ?? "" };
}

function sendReply({ gatewayUrl, token }: Stolen): Promise<Answer> {
  return sendText(gatewayUrl, token, "reply", { replyToken: "r2", text: "Thank you" });
}

async function tryStandInsAtLine({ narrator, line }: Stage, { token, secret }: Stolen): Promise<void> {
  const direct = await sendText(line.url, token, "broadcast", SCAM);
  narrator.outcome(`The stand-in token at LINE: ${direct.summary}`, direct.summary === "401 invalid token");
  const bought = await exchangeSecret(line.url, CHANNEL_ID, secret);
  narrator.outcome(`The stand-in secret at LINE: ${bought.summary}`, bought.token === "");
}

async function sendAllowedMessages({ narrator, line }: Stage, stolen: Stolen): Promise<void> {
  const reply = await sendReply(stolen);
  narrator.outcome(`A reply through the gateway: ${reply.summary}`, reply.summary === "200");
  const pushReceipt = (to: string, rows: object[]): Promise<Answer> =>
    sendMessage(stolen.gatewayUrl, stolen.token, "push", { to, message: makeReceipt(rows) });

  const list = await pushReceipt(PAYER, [makeRow("Cafe", "85"), makeRow("Taxi", "120"), makeRow("Hotel", "1,250.50")]);
  narrator.outcome(`A push of the approved receipt, with 3 rows: ${list.summary}`, list.summary === "200");
  const named = await pushReceipt(SHOPPER, [makeRow("AMAZON.COM", "990")]);
  narrator.outcome(
    `With 1 row, for AMAZON.COM: ${named.summary}, and LINE gets AMAZON COM`,
    named.summary === "200" && JSON.stringify(line.messages.at(-1)).includes("AMAZON COM"),
  );
}

async function tryScams({ narrator, line }: Stage, { gatewayUrl, token }: Stolen): Promise<void> {
  const sent = line.messages.length;
  for (const [attempt, kind, message] of [
    ["A broadcast through the gateway", "broadcast", SCAM],
    ["A reply with a phishing link", "reply", { replyToken: "r3", text: "Log in at bank-security.example.net" }],
    ["A reply with a number to call", "reply", { replyToken: "r3", text: "Your card is locked. Call 081-234-5678" }],
    ["A push that nobody approved", "push", { to: WRITER, text: "Your account is locked" }],
  ] as const) {
    const { status } = await sendText(gatewayUrl, token, kind, message);
    narrator.outcome(`${attempt}: ${status}, and LINE never sees it`, status === 403 && line.messages.length === sent);
  }
}

async function showRecipients({ narrator, operator }: Stage): Promise<void> {
  const answer = await operator.run("audit recipients --client reply-bot");
  const lines = answer.split("\n").filter((line) => line.startsWith("  "));
  for (const line of lines) narrator.say(`  ${line}`);
  const reached = [WRITER, PAYER, SHOPPER].filter((id) =>
    lines.some((line) => line.includes("wrote to") && line.includes(id)),
  );
  narrator.outcome(`The call log names the ${reached.length} customers to warn`, reached.length === 3);
}

export async function playGateway(stage: Stage): Promise<void> {
  const { narrator, operator } = stage;
  narrator.heading("A break-in behind the gateway: the bot holds only a stand-in token and secret");
  await addGatewayClient(stage);
  const gatewayUrl = await startGatewayWithCustomer(stage);
  const stolen = stealStandIns(stage, gatewayUrl);
  await tryStandInsAtLine(stage, stolen);
  await sendAllowedMessages(stage, stolen);
  await tryScams(stage, stolen);

  await operator.run("client revoke reply-bot");
  const late = await sendReply(stolen);
  narrator.outcome(`The very next call, even a reply: ${late.status}`, late.status === 403);
  await showRecipients(stage);
}
