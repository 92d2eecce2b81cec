/** `audit reconcile`. */
import type { Command } from "commander";
import { z } from "zod";
import { print, printJson, printTable, readInput } from "../../shared/command/terminal.js";
import { DAY_MS, type Deliveries } from "../../shared/deliveries.js";
import { decodeText } from "../../shared/encoding/text.js";
import { Failure, orUndefined } from "../../shared/failure.js";
import { describeLogs } from "../output/text.js";
import { reconcile as compare, type Day } from "../queries/reconcile.js";
import { findAuditSource, unknownName } from "./options.js";
import { when } from "./period.js";

/** A daily job that is given older counts has stopped fetching them. */
const MAX_AGE_MS = 2 * DAY_MS;
const IF_UNEXPLAINED = "Check that you named every replica. If so, a token may be stolen: follow docs/stolen-token.md.";
const IF_FROM_SCREENS =
  "If your team did not send these, a login to LINE may be stolen: see the checklist in docs/stolen-token.md.";

interface Options {
  json?: boolean;
  apiOnly?: boolean;
  strict?: boolean;
  crashed?: string[];
}

const day = z.object({ date: z.iso.date(), status: z.string(), counts: z.record(z.string(), z.int().min(0)) });
const shape: z.ZodType<Deliveries> = z.object({
  version: z.literal(1),
  channel: z.string(),
  channelId: z.string(),
  takenAt: z.iso.datetime(),
  days: z.array(day).min(1).max(400),
});

async function readDeliveries(file: string): Promise<Deliveries> {
  const { bytes, name } = await readInput(file);
  const { data, error } = shape.safeParse(orUndefined(() => JSON.parse(decodeText(bytes))));
  if (data) return data;
  const place = error.issues[0]?.path.join(".");
  throw new Failure(
    `${name} does not hold LINE's counts: ${place ? `${place} is missing or not valid` : "it is not a JSON object"}`,
    "Save the output of `line-signer inspect CHANNEL --deliveries 7d --json` there, and copy it unchanged.",
  );
}

const fromScreens = (days: Day[]): string[] =>
  days.flatMap(({ date, fromScreens }) =>
    Object.entries(fromScreens).map(([kind, count]) => `${date}: ${count} ${kind}`),
  );

function printDays({ channel, channelId }: Deliveries, days: Day[]): void {
  print(`${channel} (${channelId}). LINE's days are in UTC+9. A kind with no message and no call is left out.`);
  const rows = days.flatMap(({ date, kinds }) => {
    const [first] = kinds;
    if (first?.counted === null) return [[date, "all", "-", "-", "-", first.verdict, first.reason ?? ""]];
    const used = kinds.filter(({ counted, calls }) => counted || calls);
    if (used.length === 0) return [[date, "all", "0", "0", "0", "explained", ""]];
    return used.map(({ kind, counted, calls, atMost, verdict, reason }) =>
      [date, kind, counted, calls, atMost ?? "any", verdict, reason ?? ""].map(String),
    );
  });
  printTable(["DAY", "KIND", "LINE COUNTED", "CALLS", "AT MOST", "VERDICT", "REASON"], rows);
  const advice = new Set(days.flatMap(({ kinds }) => kinds.map((each) => each.advice)));
  for (const words of advice) if (words) print(`To settle "unknown": ${words}`);
  const others = fromScreens(days);
  print(
    "",
    "Sent from LINE's own screens, with no token:",
    ...(others.length > 0 ? others : ["none"]).map((line) => `  ${line}`),
  );
}

function listFailures({ takenAt }: Deliveries, days: Day[], { apiOnly, strict }: Options): Failure[] {
  const failures: Failure[] = [];
  if (strict && Date.now() - Date.parse(takenAt) > MAX_AGE_MS) {
    const hint = "Run `inspect --deliveries` again, and then copy the logs.";
    failures.push(new Failure(`these counts are old: LINE was asked at ${when(takenAt)}`, hint));
  }
  for (const { date, kinds } of days) {
    for (const { kind, counted, verdict, reason, advice = IF_UNEXPLAINED } of kinds) {
      const fails = verdict === "unexplained" || (strict && verdict === "unknown" && counted !== null);
      if (fails) failures.push(new Failure(`${date}: ${kind} is ${verdict}: ${reason}`, advice));
    }
  }
  for (const line of apiOnly ? fromScreens(days) : []) {
    failures.push(new Failure(`sent from LINE's own screens on ${line}`, IF_FROM_SCREENS));
  }
  return failures;
}

export async function reconcile(file: string, given: string[], options: Options, command: Command): Promise<void> {
  const deliveries = await readDeliveries(file);
  const { channel, channelId } = deliveries;
  const { days, replicas, isKnown } = compare(await findAuditSource(given, command), deliveries, options.crashed);
  if (!isKnown) throw unknownName("channel", channelId);
  const failures = listFailures(deliveries, days, options);
  if (options.json) {
    printJson({ channel, channelId, ok: failures.length === 0, replicas, days });
  } else {
    print(...describeLogs({ replicas }));
    printDays(deliveries, days);
  }
  if (failures.length > 0) throw new AggregateError(failures);
}
