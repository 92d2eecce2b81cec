/**
 * Sends a warning to each customer in the CSV of `audit recipients`, through a standby client's gateway:
 *
 *   node warn-customers.mjs GATEWAY_URL BOT_ENV MESSAGE_FILE CSV_FILE [--everyone]
 *
 * With --everyone it broadcasts, and still pushes to the groups and rooms in the list, which no broadcast reaches.
 * Each call's retry key comes from its content, so LINE sends nothing twice if this is run again within a day.
 */
import { createHmac } from "node:crypto";
import { readFileSync } from "node:fs";
import { parseArgs, parseEnv } from "node:util";

const USERS_IN_A_CALL = 500;
const TIMEOUT_MS = 60_000;

const LINE_ID = /^[UCR][0-9a-f]{32}$/;
/** In a row of its own, each of these says that the list may lack customers. */
const DOUBTS = ["INCOMPLETE", "everyone", "unknown"];

const isUser = (id) => id.startsWith("U");

/** The IDs in the first column. No cell has a line break, and a spreadsheet may have dropped the quotes. */
function readIds(file) {
  const lines = new TextDecoder().decode(readFileSync(file)).split(/\r?\n/);
  const [heading, ...ids] = lines.filter(Boolean).map((line) => line.split(",")[0].replaceAll('"', ""));
  if (heading !== "id") throw new Error(`${file} is not what \`audit recipients --csv\` writes. Make it again.`);
  return [...new Set(ids)];
}

function planCalls(ids, isForEveryone) {
  const chats = ids.filter((id) => !isUser(id)).map((to) => ({ kind: "push", to }));
  if (isForEveryone) return [{ kind: "broadcast" }, ...chats];
  const users = ids.filter(isUser).sort();
  const calls = [];
  for (let at = 0; at < users.length; at += USERS_IN_A_CALL) {
    calls.push({ kind: "multicast", to: users.slice(at, at + USERS_IN_A_CALL) });
  }
  return [...calls, ...chats];
}

/** It depends on the stand-in token, or an intruder who knows the warning could use up its key beforehand. */
function makeRetryKey(token, body) {
  const hex = createHmac("sha256", token).update(body).digest("hex");
  return hex.replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, "$1-$2-4$3-8$4-$5");
}

/** Gives LINE's reason if it refuses these recipients. Throws if the next call would fail too. */
async function send({ url, token, messages }, { kind, to }) {
  const body = JSON.stringify({ to, messages });
  const reply = await fetch(new URL(`/v2/bot/message/${kind}`, url), {
    method: "POST",
    headers: {
      authorization: `Bearer ${token}`,
      "content-type": "application/json",
      "x-line-retry-key": makeRetryKey(token, body),
    },
    body,
    signal: AbortSignal.timeout(TIMEOUT_MS),
  }).catch((error) => {
    throw new Error(`the gateway did not answer (${error.cause?.code ?? error.name}). Start it, and run this again.`);
  });
  const answer = await reply.text();
  // 409 says that LINE has accepted this call before.
  if (reply.ok || reply.status === 409) return undefined;
  if (reply.status === 400) return answer;
  throw new Error(`NOT all were warned. A ${kind} got ${reply.status} ${answer} Mend that, and run this again.`);
}

/** Gives the number of calls that LINE refused. */
async function sendAll(warning, calls) {
  let refused = 0;
  for (const call of calls) {
    const reason = await send(warning, call);
    if (reason === undefined) continue;
    if (call.kind === "multicast") {
      // One ID that LINE does not know must not keep the warning from the others.
      const pushes = call.to.map((to) => ({ kind: "push", to }));
      refused += await sendAll(warning, pushes);
    } else {
      console.error(`NOT warned: ${call.to ?? "everyone"}: ${reason}`);
      refused++;
    }
  }
  return refused;
}

async function main() {
  const { values, positionals } = parseArgs({ allowPositionals: true, options: { everyone: { type: "boolean" } } });
  if (positionals.length !== 4) throw new Error("give GATEWAY_URL BOT_ENV MESSAGE_FILE CSV_FILE [--everyone]");
  const [url, botEnv, messageFile, csvFile] = positionals;
  const token = parseEnv(readFileSync(botEnv, "utf8")).LINE_CHANNEL_ACCESS_TOKEN;
  if (!token) throw new Error(`${botEnv} has no stand-in token. Give the file of the gateway's --bot-env.`);
  const messages = [JSON.parse(new TextDecoder().decode(readFileSync(messageFile)))].flat();

  const rows = readIds(csvFile);
  const doubts = rows.filter((id) => DOUBTS.includes(id));
  if (doubts.length > 0 && !values.everyone) {
    throw new Error(
      `nothing was sent, since the list may lack customers: it has a row "${doubts[0]}". ` +
        "Add --everyone to warn every friend. Or, to warn only those listed, delete such rows.",
    );
  }
  if (rows.length === 0 && !values.everyone) {
    throw new Error("nothing was sent, since the list is empty. Check its --client, --channel and --since.");
  }
  const ids = rows.filter((id) => LINE_ID.test(id));

  const refused = await sendAll({ url, token, messages }, planCalls(ids, values.everyone));
  if (refused > 0) throw new Error(`LINE refused ${refused} of the calls, as shown above, and accepted the others.`);
  const userCount = ids.filter(isUser).length;
  const users = values.everyone ? "every friend" : userCount;
  console.log(`LINE accepted the warning. Users: ${users}. Groups and rooms: ${ids.length - userCount}.`);

  const others = rows.length - doubts.length - ids.length;
  if (others > 0) {
    throw new Error(
      `NOT warned: ${others} more that are no LINE IDs, such as hashes of phone numbers. Reach those in another way.`,
    );
  }
}

await main().catch((error) => {
  console.error(`error: ${error.message}`);
  process.exitCode = 1;
});
