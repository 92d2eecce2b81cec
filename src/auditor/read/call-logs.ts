/** Reads the files of the call logs that a period needs, and looks in them for the heads that the audit logs noted. */
import { type AuditLogs, MARGIN_MS } from "./audit-logs.js";
import type { LogEvent } from "./events.js";
import type { Source } from "./logs.js";
import { MINUTE_MS, type Period } from "./period.js";
import { Recent } from "./recent.js";
import { type Chain, LogWalk } from "./walk.js";

/** A gateway repeats a record within seconds. The rest is for replicas whose clocks differ. */
const REPEAT_MS = 2 * MINUTE_MS;

export interface CallLogs {
  walk: LogWalk;
  /** What `readMore` has read. */
  extraWalks: LogWalk[];
  /** Each head that the audit logs noted, with the call log that has it. */
  heads: Map<string, Chain | undefined>;
  /** The heads that the user gave, and that neither log has. */
  missingHeads: string[];
}

/** `onEvent` gets records from outside the period too. It gets a call once, also if that has several records. */
export function readCallLogs(
  source: Source,
  audit: AuditLogs,
  { since = -Infinity, until = Infinity }: Period,
  onEvent: (event: LogEvent) => void,
): CallLogs {
  // A head that the user gave, and that is not the audit log's, may be in any file.
  const userHeads = audit.walk.missingHeads;
  const needed = userHeads.length > 0 ? {} : { since: since - MARGIN_MS, until: until + MARGIN_MS };
  const walk = new LogWalk(source.calls, source, needed);
  const heads = new Map<string, Chain | undefined>();
  for (const { anchors } of audit.replicas) for (const { head } of anchors) heads.set(head, undefined);
  const seen = new Recent<string>(REPEAT_MS);
  for (const { chain, link, event } of walk.events()) {
    if (heads.has(link.hash)) heads.set(link.hash, chain);
    if (event.event === "call.allowed") {
      // The gateway chooses the ID, so a record that names other customers is no repeat.
      const call = `${event.client} ${event.route} ${event.to.join(" ")}`;
      if (seen.get(event.callId) === call) continue;
      seen.set(event.callId, call, event.at);
    }
    onEvent(event);
  }
  return { walk, extraWalks: [], heads, missingHeads: walk.missingHeads.filter((head) => userHeads.includes(head)) };
}

/** Reads another part of the call logs too, for what a record of the period refers to. `findGaps` judges that too. */
export function readMore(source: Source, calls: CallLogs, period: Period, onEvent: (event: LogEvent) => void): void {
  const walk = new LogWalk(source.calls, source, period);
  for (const { event } of walk.events()) onEvent(event);
  calls.extraWalks.push(walk);
}

export function countUnreadFiles({ walk, extraWalks }: CallLogs): number {
  return walk.unreadFiles.filter((file) => extraWalks.every(({ unreadFiles }) => unreadFiles.includes(file))).length;
}
