/** The audit log's format, version 1. The event types are the allow-list of what can be written. */
import { hash } from "node:crypto";
import { readdirSync } from "node:fs";
import type { Addressees, CallFacts, WebhookEvent } from "../../shared/call-records.js";
import type { ErrorCode } from "../../shared/protocol.js";

export const FORMAT = 1;
/** The call log's head is noted this often even if it has not moved, so that a copy of the logs shows how old it is. */
export const IDLE_ANCHOR_MS = 3_600_000;
/** The call log lies here, inside the audit folder, unless `audit.callsDir` is set. */
export const CALLS_FOLDER = "calls";
export const GENESIS: string = "0".repeat(64);
export const MAX_LINE_BYTES: number = 4 * 1024 * 1024;
/** With a checkpoint key, no run of unsigned records spans more seconds than this. The verifier relies on it. */
export const MAX_CHECKPOINT_INTERVAL = 600;

export interface PeerFields {
  address: string;
  serial?: string;
  keySha256?: string;
}

export type Opening = "start" | "size" | "day" | "recovery";

export interface Issued {
  event: "assertion.issued";
  requestId: string;
  client: string;
  peer: PeerFields;
  channel: string;
  channelId: string;
  kid: string;
  exp: number;
  tokenExp: number;
  assertionSha256: string;
  /** The caller said that it is a gateway that follows `record`. Signers up to 0.3 leave it out. */
  recorder?: boolean | undefined;
}

export interface Refused {
  event: "request.refused";
  requestId: string;
  client?: string | undefined;
  peer: PeerFields;
  route?: string | undefined;
  channel?: string | undefined;
  status: number;
  code: ErrorCode;
  reason: string;
  tokenExp?: number | undefined;
  cause?: string | undefined;
}

/** What a group of counted events has in common. */
export type Counted =
  | {
      event: "request.summary";
      client?: string | undefined;
      channel?: string | undefined;
      code: ErrorCode;
      reason: string;
    }
  | { event: "tls.summary"; reason: string }
  | { event: "webhook.summary"; client: string; channel?: string | undefined; result: string }
  | { event: "call.summary"; client: string; channel: string; reason: string };

/** Who told the signer of a call or a webhook. It comes from the connection, and never from the gateway's words. */
export interface Caller {
  client: string;
  address: string;
  channel: string;
  channelId: string;
}

/** These stand only in the call log. */
export type CallEvent = Caller &
  (
    | ({ event: "call.allowed"; callId: string; route: string } & CallFacts)
    | ({ event: "call.refused"; reason: string; route: string | undefined; host: string | undefined } & Addressees)
    | { event: "gateway.recording" }
    | { event: "webhook.received"; events: WebhookEvent[] }
  );

/** Who made a change, by the note that their command left. It is a claim, and no proof. */
export type Authorship =
  | {
      id: string;
      at: string;
      user: string;
      sudoUser: string | undefined;
      host: string;
      command: string;
      reason: string | undefined;
    }
  | { byHand: true }
  /** In place of that: a pipeline set this `revision`, or the notes of two branches were merged. */
  | { revision: string }
  | { merged: true }
  | { missed: number };

export type AuditEvent =
  | Issued
  | Refused
  | CallEvent
  | {
      event: "tls.refused";
      reason: string;
      peer: PeerFields;
      cause: string | undefined;
      claimedClient: string | undefined;
    }
  | (Counted & { count: number; since: string; addresses: Record<string, number> })
  | { event: "server.started"; version: string; host: string; pid: number; listen: string; ops: string | undefined }
  | { event: "server.stopped"; signal: string }
  | {
      event: "config.loaded";
      trigger: string;
      sha256: string;
      changes: number;
      needsRestart: string[];
      revision: string | undefined;
    }
  | { event: "config.rejected"; trigger: string; problems: string[] }
  | {
      event: "config.changed";
      kind: "signer" | "ca" | "crl" | "channel" | "serials" | "client" | "messages" | "revokedKey";
      name: string;
      change: "added" | "changed" | "removed";
      before: object | undefined;
      after: object | undefined;
    }
  | ({ event: "config.noted" } & Authorship)
  | {
      event: "block.began" | "block.ended";
      id: string;
      kind: string;
      client?: string | undefined;
      channel?: string | undefined;
      at?: string | undefined;
      user?: string | undefined;
      sudoUser?: string | undefined;
      host?: string | undefined;
      reason?: string | undefined;
    }
  | { event: "fault.began" | "fault.ended"; part: string; channel: string | undefined; cause: string }
  | { event: "clock.jumped"; seconds: number }
  | { event: "log.opened"; format: number; reason: Opening; holds: "calls" | undefined }
  | { event: "log.calls"; lastSeq: number; head: string }
  | { event: "log.torn"; keptIn: string; bytes: number; sha256: string }
  | { event: "log.lost"; file: string; lastSeq: number }
  | { event: "log.missing"; since: string }
  | { event: "log.recovered"; cause: string; since: string; refused: number; dropped: number }
  | { event: "checkpoint"; keySha256: string; signature: string };

/** The last record of a chain: its number and the hash of its line. */
export interface Head {
  seq: number;
  hash: string;
}

/** A line as it is read. It may have been tampered with, so only these four fields are known to be there. */
export interface AuditRecord {
  time: string;
  seq: number;
  prev: string;
  event: string;
  [field: string]: unknown;
}

export const lineHash = (line: string | Buffer): string => hash("sha256", line);

export function checkpointMessage({ seq, prev, time }: Pick<AuditRecord, "seq" | "prev" | "time">): string {
  return `line-signer checkpoint v1\n${seq}\n${prev}\n${time}\n`;
}

export function parseRecord(line: Buffer): AuditRecord | undefined {
  try {
    const record = JSON.parse(line.toString());
    const hasText =
      typeof record.time === "string" && typeof record.prev === "string" && typeof record.event === "string";
    return hasText && Number.isSafeInteger(record.seq) ? record : undefined;
  } catch {
    return undefined;
  }
}

/** Names begin with the first record's number, so they sort in the chain's order. */
export function fileName(firstSeq: number, day: string): string {
  return `${String(firstSeq).padStart(12, "0")}-${day}.jsonl`;
}

export const isOwnFile = (name: string): boolean => /^\d{12}-\d{4}-\d\d-\d\d\.jsonl$/.test(name);

export function logFilesIn(folder: string): string[] {
  return readdirSync(folder)
    .filter((name) => name.endsWith(".jsonl") && !name.startsWith("."))
    .sort();
}
