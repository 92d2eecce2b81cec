/** The audit commands' answers, in words. */

import { type AuditRecord, textOf } from "../../signer/log/format.js";
import { when, zoneName } from "../commands/period.js";
import type { ChannelExposure, Exposure } from "../queries/queries.js";
import type { Report, Use } from "../queries/report.js";
import type { Receipt } from "../queries/trace.js";
import type { Gap, Span } from "../read/coverage.js";
import { type BlockSpan, fieldsApart } from "../read/history.js";
import type { Verdict } from "../read/verify.js";

export const describeZone = (): string[] => (zoneName() ? [`Times are in ${zoneName()}.`] : []);

export function describeSpan({ from, to }: Span): string {
  if (from === null) return to === null ? "at any time" : `until ${when(to)}`;
  return to === null ? `from ${when(from)} on` : `from ${when(from)} to ${when(to)}`;
}

export function describeGap(gap: Gap): string {
  return `${gap.folder} has a gap ${describeSpan(gap)}: ${gap.cause}`;
}

/** The first lines of an answer: the period, and what the log lacks of it. */
export function describeCoverage({
  since,
  until,
  logBegins,
  gaps,
}: Pick<Report, "since" | "until" | "logBegins" | "gaps">): string[] {
  return [
    `From ${when(since ?? "the log's start")} to ${when(until ?? "the end of the log")}. The log says nothing of the time before ${when(logBegins)}.`,
    ...describeZone(),
    ...gaps.map((gap) => `INCOMPLETE: ${describeGap(gap)}`),
  ];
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
  if (!(before instanceof Object && after instanceof Object)) return {};
  return { before: fieldsApart({ ...before }, { ...after }), after: fieldsApart({ ...after }, { ...before }) };
}

export function describeRecord({ time, seq, event, level: _, prev: __, ...fields }: AuditRecord): string {
  const shown = (value: unknown): string =>
    typeof value === "string" && /^[\w.:/-]+$/.test(value) ? value : JSON.stringify(value);
  const { peer, ...rest } = fields;
  const all = { ...rest, ...differences(rest), address: (peer as { address?: unknown } | null | undefined)?.address };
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

export function describeExposure(
  client: string,
  { channels, earlier, usableUntil }: Omit<Exposure, "known" | "hasRecord">,
): string[] {
  const lines = [`Issued to ${client}:`];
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
  return lines;
}

export function describeCalls(uses: Pick<Use, "channel" | "calls" | "webhooks" | "refusedCalls">[] | null): string[] {
  if (!uses) return ["Its calls to LINE were not recorded: it had no gateway.record."];
  const lines = uses.map(
    ({ channel, calls, webhooks, refusedCalls }) =>
      `  ${channel}: calls let through: ${calls}; refused: ${refusedCalls}; webhooks: ${webhooks}`,
  );
  return ["In the call log (`audit recipients` names the customers):", ...(lines.length > 0 ? lines : ["  nothing"])];
}

export function describeBlockSpan({ kind, client, channel, user, sudoUser, reason }: BlockSpan): string {
  const name = textOf(client ?? channel ?? "a client that is not named");
  const whats: Record<string, string> = {
    key: `A key of ${name}`,
    certificates: `The earlier certificates of ${name}`,
    client: `The client ${name}`,
    channel: `The channel ${name}`,
    webhooks: `The channel ${name}, with its webhooks`,
  };
  const who = user ? `, blocked by ${textOf(sudoUser ?? user)}` : "";
  return `${Object.hasOwn(whats, textOf(kind)) ? whats[textOf(kind)] : name}${who}${reason ? ` (${textOf(reason)})` : ""}`;
}

/** Operators remove a call log's oldest files, so in a report that is no failure. */
export function describeCallChain(verdict: Verdict): string[] {
  return verdict.chains.flatMap((chain) =>
    chain.isStartMissing
      ? `${chain.folder}: ${chain.records} records, chain intact from record ${chain.first?.seq}; the older ones were not given`
      : describeVerdict({ ...verdict, chains: [chain] }),
  );
}
