/** `inspect --deliveries`: LINE's own counts of each day's messages. */
import { InvalidArgumentError } from "commander";
import type { SignerClient } from "../client/index.js";
import { badLineReply, callLine, type Line, lineRefused } from "../client/internal.js";
import { printTable } from "../shared/command/terminal.js";
import { DAY_MS, type Deliveries, lineDateOf } from "../shared/deliveries.js";
import { parseDuration } from "../shared/duration.js";
import { Failure } from "../shared/failure.js";

/** Each day is one call, and LINE takes 60 of them in an hour. */
const MAX_DAYS = 60;

export function daysOption(text: string): number {
  const days = /^\d+$/.test(text) ? Number(text) : (parseDuration(text) ?? 0) / 86_400;
  if (Number.isInteger(days) && days >= 1 && days <= MAX_DAYS) return days;
  throw new InvalidArgumentError(`Give whole days, from 1d to ${MAX_DAYS}d.`);
}

async function fetchDay(line: Line, bearer: string, date: string): Promise<Deliveries["days"][number]> {
  const fields = { date: date.replaceAll("-", "") };
  const reply = await callLine(line, { method: "GET", path: "/v2/bot/insight/message/delivery", fields, bearer });
  if (reply.status !== 200) throw lineRefused(reply, "Check that this is a Messaging API channel.");
  const { status, ...rest } = reply.fields;
  if (typeof status !== "string") throw badLineReply("has no status", reply);
  const counts = Object.entries(rest).filter((entry): entry is [string, number] => typeof entry[1] === "number");
  return { date, status, counts: Object.fromEntries(counts) };
}

/** So many days, up to yesterday in Japan. */
export async function fetchDeliveries(
  signer: SignerClient,
  channel: string,
  line: Line,
  count: number,
): Promise<Deliveries> {
  const bearer = await signer.tokens(channel, { kind: "stateless" }).get();
  const { channels } = await signer.identity();
  const found = channels.find(({ name, channel_id }) => channel === name || channel === channel_id);
  if (!found) throw new Failure(`this client has just lost the channel "${channel}"`, "Ask the signer's operator.");
  const now = Date.now();
  const days: Deliveries["days"] = [];
  for (let daysAgo = count; daysAgo >= 1; daysAgo--) {
    days.push(await fetchDay(line, bearer, lineDateOf(now - daysAgo * DAY_MS)));
  }
  return { version: 1, channel: found.name, channelId: found.channel_id, takenAt: new Date(now).toISOString(), days };
}

function describeCounts(counts: Record<string, number>): string {
  const sent = Object.entries(counts).filter(([, count]) => count > 0);
  return sent.map(([kind, count]) => `${kind} ${count}`).join(", ") || "-";
}

export function printDeliveries({ days }: Deliveries): void {
  const rows = days.map(({ date, status, counts }) => [date, status, describeCounts(counts)]);
  printTable(["DAY (UTC+9)", "STATUS", "MESSAGES"], rows);
}
