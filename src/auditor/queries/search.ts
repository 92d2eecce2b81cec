/** The records that match a filter, as they stand in the log. */
import type { AuditRecord } from "../../signer/log/format.js";
import { includes, type Period } from "../read/period.js";
import type { LogWalk } from "../read/walk.js";

export interface Filter extends Period {
  client?: string | undefined;
  /** A name or an ID. */
  channel?: string | undefined;
  /** A whole event name, or its first part. */
  event?: string | undefined;
}

const CALL_LOG_EVENTS = ["call.allowed", "call.refused", "call.summary", "gateway.recording", "webhook.received"];

const isNamed = (event: string, name: string): boolean => event === name || event.startsWith(`${name}.`);

/** The call log names customers, so it is searched only for its own events. `webhook` stands for the audit log's. */
export function isForCallLog(name: string | undefined): boolean {
  return name !== undefined && name !== "webhook" && CALL_LOG_EVENTS.some((event) => isNamed(event, name));
}

function matches(record: AuditRecord, at: number, filter: Filter): boolean {
  const { client, event } = filter;
  if (client !== undefined && (record.client ?? record.claimedClient) !== client) return false;
  return (event === undefined || isNamed(record.event, event)) && includes(filter, at);
}

export function* search(walk: LogWalk, filter: Filter): Generator<AuditRecord> {
  const { channel } = filter;
  /** Most records give only a channel's name, so the name behind an ID is learnt from those that give both. */
  const names = new Set<unknown>([channel]);
  for (const { link, event } of walk.events()) {
    const { record } = link;
    if (channel !== undefined) {
      const id = event.event === "config.changed" ? event.after?.id : record.channelId;
      if (id === channel) names.add(record.channel);
      else if (id !== undefined && record.channel !== channel) names.delete(record.channel);
      if (!names.has(record.channel)) continue;
    }
    if (matches(record, event.at, filter)) yield record;
  }
}
