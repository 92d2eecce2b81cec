/** What an intruder can do with all that the bot held, and for how long. Time passes on the simulator's clock. */
import { SignerClient, SignerError } from "../client/index.js";
import { MAX_ASSERTION_TTL, MAX_TOKEN_EXP } from "../shared/protocol.js";
import { type Answer, exchangeAssertion, exchangeSecret, sendText } from "./line-calls.js";
import { botOptions, CHANNEL_ID, type Stage } from "./stage.js";

const DAY = 86_400;

function withLongestLifetime(assertion: string): string {
  const [header, payload = "", signature] = assertion.split(".");
  const claims = { ...JSON.parse(Buffer.from(payload, "base64url").toString()), token_exp: MAX_TOKEN_EXP };
  return [header, Buffer.from(JSON.stringify(claims)).toString("base64url"), signature].join(".");
}

async function describeSignerReply(asking: Promise<unknown>): Promise<string> {
  try {
    await asking;
    return "200";
  } catch (error) {
    if (error instanceof SignerError && error.status) return `${error.status} ${error.code}`;
    throw error;
  }
}

async function useCertificate(stage: Stage): Promise<void> {
  const { narrator, operator } = stage;
  const intruder = new SignerClient(botOptions(stage));
  try {
    const greedy = await describeSignerReply(intruder.assertion("shop", { tokenExp: MAX_TOKEN_EXP }));
    narrator.outcome(`Asking the signer for a 30-day token: ${greedy}`, greedy === "403 token_exp_too_long");
    await operator.run("client revoke order-bot");
    const late = await describeSignerReply(intruder.assertion("shop"));
    narrator.outcome(`Asking with the revoked certificate: ${late}`, late === "403 client_not_allowed");
  } finally {
    await intruder.close();
  }
}

export async function playBreakIn(stage: Stage, assertion: string): Promise<void> {
  const { narrator, line, channelSecret } = stage;
  const expect = (attempt: string, { summary }: Answer, promised: string): void =>
    narrator.outcome(`${attempt}: ${summary}`, summary === promised);
  const broadcast = (token: string) => sendText(line.url, token, "broadcast", { text: "A scam" });
  let ahead = 0;
  const moveClockTo = (seconds: number): void => {
    line.advanceClock(seconds - ahead);
    ahead = seconds;
  };

  narrator.heading("A break-in: an intruder copies the bot's certificate and an assertion");
  await useCertificate(stage);
  const edited = await exchangeAssertion(line.url, withLongestLifetime(assertion));
  expect("Editing the assertion to buy a 30-day token", edited, "400 Invalid signature");
  const bought = await exchangeAssertion(line.url, assertion);
  expect("Unedited, it buys a token, which broadcasts", await broadcast(bought.token), "200");
  moveClockTo(MAX_ASSERTION_TTL);
  expect("15 minutes later, the assertion is dead", await exchangeAssertion(line.url, assertion), "400 Invalid exp");
  moveClockTo(DAY);
  expect("A day later, so is that token", await broadcast(bought.token), "401 expired token");

  narrator.heading("For contrast: had the bot held the channel secret");
  moveClockTo(365 * DAY);
  const lasting = await exchangeSecret(line.url, CHANNEL_ID, channelSecret);
  expect("A year later, the secret still buys a token, which broadcasts", await broadcast(lasting.token), "200");
  moveClockTo(0);
}
