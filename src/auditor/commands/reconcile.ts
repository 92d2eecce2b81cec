/** `audit reconcile`. */
import type { Command } from "commander";
import { z } from "zod";
import { print, printJson, printTable, readInput } from "../../shared/command/terminal.js";
import type { Deliveries } from "../../shared/deliveries.js";
import { decodeText } from "../../shared/encoding/text.js";
import { Failure, orUndefined } from "../../shared/failure.js";
import { reconcile as compare, type Day } from "../queries/reconcile.js";
import { auditSourceOf, unknownName } from "./options.js";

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
  const others = fromScreens(days);
  print(
    "",
    "Sent from LINE's own screens, with no token:",
    ...(others.length > 0 ? others : ["none"]).map((line) => `  ${line}`),
  );
}

export async function reconcile(
  file: string,
  given: string[],
  { json, apiOnly }: { json?: boolean; apiOnly?: boolean },
  command: Command,
): Promise<void> {
  const deliveries = await readDeliveries(file);
  const { channel, channelId } = deliveries;
  const { days, isKnown } = compare(await auditSourceOf(given, command), deliveries);
  if (!isKnown) throw unknownName("channel", channelId);
  const token =
    "Check that you named every replica. If so, a token may be stolen: follow the runbook in docs/audit.md.";
  const login =
    "If your team did not send these, a login to LINE may be stolen: see the checklist in docs/call-log.md.";
  const failures = [
    ...days.flatMap(({ date, kinds }) =>
      kinds.flatMap(({ kind, verdict, reason }) =>
        verdict === "unexplained" ? new Failure(`${date}: ${kind} is unexplained: ${reason}`, token) : [],
      ),
    ),
    ...(apiOnly ? fromScreens(days) : []).map((line) => new Failure(`sent from LINE's own screens on ${line}`, login)),
  ];
  if (json) printJson({ channel, channelId, ok: failures.length === 0, days });
  else printDays(deliveries, days);
  if (failures.length > 0) throw new AggregateError(failures);
}
