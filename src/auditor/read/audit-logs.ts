/** Reads the audit logs whole, for what each signer allowed at each time, and for where its call log stood. */
import { Clock } from "./clock.js";
import type { EventNamed, LogEvent } from "./events.js";
import { History } from "./history.js";
import type { Source } from "./logs.js";
import { MINUTE_MS, type Period, type Span } from "./period.js";
import { Service } from "./service.js";
import { type Chain, LogWalk } from "./walk.js";

/** Call logs are read this far beyond a period, since a reply can follow its webhook by 20 minutes, and clocks differ. */
export const MARGIN_MS: number = 30 * MINUTE_MS;

/** At its time, the call log ended with the line that has the hash `head`. */
export type Anchor = EventNamed<"log.calls">;

export interface Replica {
  chain: Chain;
  history: History;
  service: Service;
  clock: Clock;
  /** The last one before the period, and those in the period and its margin. */
  anchors: Anchor[];
}

export interface AuditLogs {
  walk: LogWalk;
  replicas: Replica[];
}

/** Where a replica's audit log begins and ends. */
export interface Extent {
  folder: string;
  begins: string | null;
  ends: string | null;
  /** It ends with the signer's stop. */
  isStopped: boolean;
}

export function readAuditLogs(source: Source, period: Period, onEvent?: (event: LogEvent) => void): AuditLogs {
  const walk = new LogWalk(source.audit, source);
  const replicas = new Map<Chain, Replica>();
  for (const { chain, event } of walk.events()) {
    let replica = replicas.get(chain);
    if (!replica) {
      const { folder } = chain;
      replica = { chain, history: new History(folder), service: new Service(folder), clock: new Clock(), anchors: [] };
      replicas.set(chain, replica);
    }
    replica.history.add(event);
    replica.service.add(event);
    replica.clock.add(event);
    if (event.event === "log.calls") keepAnchor(replica.anchors, event, period);
    onEvent?.(event);
  }
  for (const { history } of replicas.values()) history.endLoad();
  // In the order in which they were named.
  return { walk, replicas: walk.chains.map((chain) => replicas.get(chain)).filter((each) => each !== undefined) };
}

/** There may be one for each minute. */
function keepAnchor(anchors: Anchor[], anchor: Anchor, { since = -Infinity, until = Infinity }: Period): void {
  if (anchor.at > until + MARGIN_MS) return;
  if (anchor.at < since && anchors.every(({ at }) => at < since)) anchors.length = 0;
  anchors.push(anchor);
}

export function listExtents({ replicas }: AuditLogs): Extent[] {
  return replicas.map(({ chain: { folder, first, last }, service: { isStopped } }) => ({
    folder,
    begins: first?.record.time ?? null,
    ends: last?.record.time ?? null,
    isStopped,
  }));
}

/** The spans of all replicas. One that has stopped for good gives nothing from then on. */
export function collectSpans<T extends Span>({ replicas }: AuditLogs, pick: (replica: Replica) => T[]): T[] {
  return replicas.flatMap((replica) => {
    const { isStopped, lastTime } = replica.service;
    const isOutlived = replicas.some(({ service }) => !service.isStopped || service.lastTime > lastTime);
    const end = isStopped && isOutlived ? lastTime : null;
    return pick(replica).map((span) => ({ ...span, to: span.to ?? end }));
  });
}
