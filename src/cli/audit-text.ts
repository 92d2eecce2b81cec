/** The audit commands' answers, in words. */
import { isDeepStrictEqual } from "node:util";
import type { AuditRecord, Issued } from "../audit/format.js";
import type { Place } from "../audit/links.js";
import { type ChannelExposure, type Exposure, usableUntil } from "../audit/queries.js";
import type { Verdict } from "../audit/verify.js";

export type Receipt = Place &
  Pick<Issued, "requestId" | "client" | "peer" | "channel" | "kid"> & { time: string; usableUntil: string };

export function describeVerdict({ chains, missingHeads }: Verdict): string[] {
  return chains.flatMap(({ folder, records, first, head, checkpoints, signedThrough, problem, unproven }) => {
    if (problem) return [`${folder}: FAILED at ${problem.file}:${problem.line}`];
    return [
      `${folder}: ${records} records, chain ${missingHeads.length > 0 ? "consistent as far as it goes" : "intact"}, from ${first?.time} to ${head?.time}`,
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
  const apart = (one: object, other: object): object =>
    Object.fromEntries(
      Object.entries(one).filter(([name, value]) => !isDeepStrictEqual(value, Reflect.get(other, name))),
    );
  return { before: apart(before, after), after: apart(after, before) };
}

export function describeRecord({ time, seq, event, level: _, prev: __, ...fields }: AuditRecord): string {
  const shown = (value: unknown): string =>
    typeof value === "string" && /^[\w.:/-]+$/.test(value) ? value : JSON.stringify(value);
  const { peer, ...rest } = fields;
  const all = { ...rest, ...differences(rest), address: (peer as { address?: unknown } | null | undefined)?.address };
  const pairs = Object.entries(all).filter(([, value]) => value !== undefined);
  return `${time} #${seq} ${event} ${pairs.map(([name, value]) => `${name}=${shown(value)}`).join(" ")}`;
}

export function receiptOf(record: AuditRecord & Issued, place: Place): Receipt {
  const { time, requestId, client, peer, channel, kid } = record;
  return {
    time,
    client,
    peer,
    channel,
    kid,
    requestId,
    usableUntil: new Date(usableUntil(record)).toISOString(),
    ...place,
  };
}

export function describeReceipt({ time, client, peer, channel, usableUntil, file, line }: Receipt): string[] {
  return [
    `${client} received it at ${time} from ${peer.address}, for ${channel} (${file}:${line})`,
    `  certificate serial ${peer.serial}, key ${peer.keySha256}`,
    `  a token bought with it can work until ${usableUntil}`,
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
    `  ${channel} (${channelId}): ${assertions} assertions, ${first} to ${last}`,
    `    addresses: ${counts(addresses).join(", ")}`,
    ...counts(keys).map((key) => `    key: ${key}`),
    `    tokens can work until ${usableUntil}`,
  ];
}

export function describeExposure(
  report: Omit<Exposure, "known"> & { client: string; since: string | null; until: string | null },
): string[] {
  const { client, since, until, channels, earlier, usableUntil } = report;
  const lines = [`Issued to ${client} from ${since ?? "the log's start"} to ${until ?? "its end"}:`];
  lines.push(...(channels.length > 0 ? channels.flatMap(describeChannel) : ["  nothing"]));
  if (earlier.length > 0)
    lines.push(
      "Issued before that, with tokens that the bot may still have held:",
      ...earlier.flatMap(describeChannel),
    );
  if (usableUntil) {
    const state = Date.parse(usableUntil) > Date.now() ? "still ahead" : "already past";
    lines.push(`The last moment at which any of it can work is ${usableUntil} (${state}).`);
  }
  return lines;
}
