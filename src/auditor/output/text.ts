/** The audit commands' answers, in words. */

import type { AuditRecord } from "../../signer/log/format.js";
import { when, zoneName } from "../commands/period.js";
import type { ChannelExposure, Exposure } from "../queries/exposure.js";
import type { Report } from "../queries/report.js";
import type { Scope } from "../queries/scope.js";
import type { Receipt } from "../queries/trace.js";
import type { Gap } from "../read/coverage.js";
import { differingFields } from "../read/history.js";
import { endTime, type Span, toIso } from "../read/period.js";
import type { BlockSpan } from "../read/service.js";
import type { Verdict } from "../read/verify.js";
import { toFields } from "./values.js";

export const describeZone = (): string[] => (zoneName() ? [`Times are in ${zoneName()}.`] : []);

export function describeSpan({ from, to }: Span): string {
  if (from === null) return to === null ? "at any time" : `until ${when(to)}`;
  return to === null ? `from ${when(from)} on` : `from ${when(from)} to ${when(to)}`;
}

export function describeGap(gap: Gap): string {
  if (gap.kind === "unrecorded" && !gap.address) return `${gap.cause} ${describeSpan(gap)}`;
  return `${gap.folder} has a gap ${describeSpan(gap)}: ${gap.cause}`;
}

/** What would make the answer complete. A period that leaves the gap out always does. */
export function describeAdvice(gap: Gap): string {
  if (gap.kind === "clock" || gap.to === null) return gap.advice;
  return `${gap.advice} A period without this gap begins at --since ${toIso(endTime(gap) + 1)}`;
}

export function describeLogs({ replicas }: Pick<Scope, "replicas">): string[] {
  const lines = replicas.map(
    ({ folder, begins, ends, isStopped }) =>
      `- ${folder}, from ${when(begins)} until ${when(ends)}${isStopped ? ", when the signer was stopped" : ""}`,
  );
  return ["Check that no replica is missing. These logs were read:", ...lines];
}

/** The first lines of an answer: the period, the logs, and what they lack. */
export function describeScope(scope: Scope, openEnd = "the end of the log"): string[] {
  const { since, until, logBegins, gaps } = scope;
  const period = `From ${since ? when(since) : "the log's start"} to ${until ? when(until) : openEnd}.`;
  return [
    `${period} The log says nothing of the time before ${when(logBegins)}.`,
    ...describeZone(),
    ...gaps.map((gap) => `INCOMPLETE: ${describeGap(gap)}`),
    ...describeLogs(scope),
    ...(scope.unreadCallFiles > 0 ? [describeUnread(scope.unreadCallFiles)] : []),
  ];
}

const describeUnread = (count: number): string =>
  `Call files that this period does not need were not read: ${count}. \`audit verify\` checks them.`;

export function describeOtherNames(client: string, { otherNames }: { otherNames: string[] }): string[] {
  if (otherNames.length === 0) return [];
  return [`${client} has also been called ${otherNames.join(", ")}. This answer is for all of these names.`];
}

export function describeClockJump({ folder, time, seconds }: Report["clockJumps"][number]): string {
  return `${folder}: the clock jumped ${Math.abs(seconds)} s ${seconds < 0 ? "back" : "ahead"}, to ${when(time)}`;
}

export function describeVerdict({ chains, missingHeads }: Verdict): string[] {
  return chains.flatMap(({ folder, records, first, head, checkpoints, signedThrough, problem, unproven }) => {
    if (problem) return [`${folder}: FAILED at ${problem.file}:${problem.line}`];
    return [
      `${folder}: ${records} records, chain ${missingHeads.length > 0 ? "consistent as far as it goes" : "intact"}, from ${when(first?.time)} to ${when(head?.time)}`,
      `  head ${head?.hash} (record ${head?.seq})`,
      ...(signedThrough === null
        ? []
        : [`  ${checkpoints} checkpoints verified; the signer signed everything up to record ${signedThrough}`]),
      ...unproven.map((what) => `  Not proven: ${what}`),
    ];
  });
}

/** Of a change's `before` and `after`, the fields that differ. */
function differences({ before, after }: Record<string, unknown>): object {
  if (!before || !after) return {};
  const [old, now] = [toFields(before), toFields(after)];
  return { before: differingFields(old, now), after: differingFields(now, old) };
}

/** Any record, with all of its fields. */
export function describeRecord({ time, seq, event, level: _, prev: __, peer, ...fields }: AuditRecord): string {
  const shown = (value: unknown): string =>
    typeof value === "string" && /^[\w.:/-]+$/.test(value) ? value : JSON.stringify(value);
  const all = { ...fields, ...differences(fields), address: fields.address ?? toFields(peer).address };
  const pairs = Object.entries(all).filter(([, value]) => value !== undefined);
  return `${when(time)} #${seq} ${event} ${pairs.map(([name, value]) => `${name}=${shown(value)}`).join(" ")}`;
}

export function describeReceipt({ time, client, peer, channel, usableUntil, file, line }: Receipt): string[] {
  return [
    `${client} received it at ${when(time)} from ${peer.address}, for ${channel} (${file}:${line})`,
    `  certificate serial ${peer.serial}, key ${peer.keySha256}`,
    `  a token bought with it can work until ${when(usableUntil)}`,
  ];
}

function describeChannel({
  channel,
  channelId,
  assertions,
  first,
  last,
  addresses,
  keys,
  usableUntil,
}: ChannelExposure): string[] {
  const counts = (byName: Record<string, number>): string[] =>
    Object.entries(byName).map(([name, count]) => `${name} (${count})`);
  return [
    `  ${channel} (${channelId}): ${assertions} assertions, ${when(first)} to ${when(last)}`,
    `    addresses: ${counts(addresses).join(", ")}`,
    ...counts(keys).map((key) => `    key: ${key}`),
    `    tokens can work until ${when(usableUntil)}`,
  ];
}

export function describeExposure(exposure: Exposure): string[] {
  const { client, channels, earlier, usableUntil } = exposure;
  const lines = [...describeScope(exposure), ...describeOtherNames(client, exposure), `Issued to ${client}:`];
  lines.push(...(channels.length > 0 ? channels.flatMap(describeChannel) : ["  nothing"]));
  if (earlier.length > 0)
    lines.push(
      "Issued before that, with tokens that the bot may still have held:",
      ...earlier.flatMap(describeChannel),
    );
  if (usableUntil) {
    const state = Date.parse(usableUntil) > Date.now() ? "still ahead" : "already past";
    lines.push(`The last moment at which any of it can work is ${when(usableUntil)} (${state}).`);
  }
  return [...lines, ...describeCalls(exposure)];
}

function describeCalls({ calls: uses, unrecorded }: Exposure): string[] {
  if (!uses) return ["Its calls to LINE were not recorded: it had no gateway.record."];
  const lines = uses.map(
    ({ channel, calls, webhooks, refusedCalls }) =>
      `  ${channel}: calls let through: ${calls}; refused: ${refusedCalls}; webhooks: ${webhooks}`,
  );
  return [
    "In the call log (`audit recipients` names the customers):",
    ...(lines.length > 0 ? lines : ["  nothing"]),
    ...unrecorded.map((gap) => `  It may have made more calls: ${describeGap(gap)}`),
  ];
}

export function describeBlockSpan({ kind, client, channel, user, sudoUser, reason }: BlockSpan): string {
  const name = client ?? channel ?? "a client that is not named";
  const subjects = new Map([
    ["key", `A key of ${name}`],
    ["certificates", `The earlier certificates of ${name}`],
    ["client", `The client ${name}`],
    ["channel", `The channel ${name}`],
    ["webhooks", `The channel ${name}, with its webhooks`],
  ]);
  const who = user ? `, blocked by ${sudoUser ?? user}` : "";
  return `${subjects.get(kind) ?? name}${who}${reason ? ` (${reason})` : ""}`;
}

/** Operators remove a call log's oldest files, so in a report that is no failure. */
export function describeCallChain(verdict: Verdict): string[] {
  return verdict.chains.flatMap((chain) =>
    chain.isStartMissing
      ? `${chain.folder}: ${chain.records} records, chain intact from record ${chain.first?.seq}; the older ones were not given`
      : describeVerdict({ ...verdict, chains: [chain] }),
  );
}
