/** What every answer says of itself: its period, the logs that it rests on, and what they do not cover. */
import { type AuditLogs, type Extent, listExtents } from "../read/audit-logs.js";
import { type CallLogs, countUnreadFiles } from "../read/call-logs.js";
import type { Gap } from "../read/coverage.js";
import { type Period, toIso } from "../read/period.js";

export interface Scope {
  since: string | null;
  until: string | null;
  logBegins: string | null;
  /** The audit logs that were read. Nothing shows a replica that is not among them. */
  replicas: Extent[];
  /** Those that the answer did not need. */
  unreadCallFiles: number;
  /** With any, the answer may be incomplete. */
  gaps: Gap[];
}

export function toScope({ since, until }: Period, audit: AuditLogs, calls: CallLogs | undefined, gaps: Gap[]): Scope {
  return {
    since: toIso(since),
    until: toIso(until),
    logBegins: audit.walk.begins,
    replicas: listExtents(audit),
    unreadCallFiles: calls ? countUnreadFiles(calls) : 0,
    gaps,
  };
}
