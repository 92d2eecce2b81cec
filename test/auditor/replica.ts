/** A signer's two logs from the real writers, with a clock that the test moves. */
import { randomUUID } from "node:crypto";
import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { findRecipients, type RecipientsFilter } from "../../src/auditor/queries/recipients.js";
import { findLogs } from "../../src/auditor/read/logs.js";
import type { AuditEvent } from "../../src/signer/log/format.js";
import type { AuditWriter } from "../../src/signer/log/writer.js";
import { auditLog, issued, NOON } from "../support/log.js";
import { cleanUp, tempFolder } from "../support/scratch.js";

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
export const user = (n: number) => `U${n.toString(16).padStart(32, "0")}`;

const CHANNELS = { shop: "1234567890", loans: "2" };

export const settings = (record = true, identity = "order-bot") => ({
  identity: { kind: "cn", value: identity },
  channels: Object.keys(CHANNELS),
  maxTokenTtl: 86_400,
  gateway: { allow: ["push"], record },
});

interface From {
  address?: string;
  client?: string;
  channel?: keyof typeof CHANNELS;
}

const caller = ({ address = "10.0.0.1", client = "order-bot", channel = "shop" }: From) => ({
  address,
  client,
  channel,
  channelId: CHANNELS[channel],
});

/** Replicas that share a `clock` share their time. */
export async function startReplica(
  clock = { now: NOON },
  clients: Record<string, object> = { "order-bot": settings() },
) {
  const log = auditLog();
  const { folder } = log;
  const now = () => clock.now;
  let audit: AuditWriter;
  let calls: AuditWriter;
  let isOpen = false;

  const anchor = () => audit.record({ event: "log.calls", lastSeq: calls.head.seq, head: calls.head.hash });
  const changed = (kind: string, name: string, before: object | undefined, after: object | undefined) =>
    ({ event: "config.changed", kind, name, before, after }) as AuditEvent;
  async function load(trigger: string, changes: AuditEvent[]) {
    audit.note({ event: "config.loaded", trigger, changes: changes.length } as AuditEvent);
    await Promise.all(changes.map((change) => audit.record(change)));
  }
  async function write(event: object, from: From) {
    await calls.record({ ...event, ...caller(from) } as AuditEvent);
    await anchor();
  }

  const replica = {
    ...log,
    clock,
    calls: join(folder, "calls"),
    note: (event: object) => audit.record(event as AuditEvent),
    async start(next = clients) {
      clients = next;
      audit = await log.open({ now });
      calls = await log.open({ now, folder: replica.calls, holds: "calls" });
      isOpen = true;
      audit.note({ event: "server.started" } as AuditEvent);
      await load("start", [
        ...Object.entries(CHANNELS).map(([name, id]) => changed("channel", name, undefined, { id })),
        ...Object.entries(clients).map(([name, after]) => changed("client", name, undefined, after)),
      ]);
      await calls.record("checkpoint");
      await anchor();
    },
    /** Ends the logs as a crash does, with no record of a stop. */
    async crash() {
      if (!isOpen) return;
      isOpen = false;
      await calls.close();
      await anchor();
      await audit.close();
    },
    async stop() {
      await replica.note({ event: "server.stopped", signal: "SIGTERM" });
      await replica.crash();
    },
    async configure(next: Record<string, object>) {
      const names = Object.keys({ ...clients, ...next });
      await load(
        "change",
        names.map((name) => changed("client", name, clients[name], next[name])),
      );
      clients = next;
    },
    /** Moves the clock, and notes the head as an idle signer does. */
    async wait(ms: number) {
      clock.now += ms;
      await anchor();
    },
    async stepClock(ms: number) {
      clock.now += ms;
      await replica.note({ event: "clock.jumped", seconds: ms / 1000 });
    },
    /** Without `recorder`, the record is one of release 0.3. */
    token({ recorder, ...from }: From & { recorder?: boolean } = {}) {
      const { address, ...rest } = caller(from);
      const exp = Math.floor(clock.now / 1000) + 900;
      return audit.record(
        issued({ ...rest, peer: { address }, requestId: randomUUID(), exp, tokenExp: 86_400, recorder }),
      );
    },
    announce: (from: From = {}) => write({ event: "gateway.recording" }, from),
    async startGateway(from: From & { recorder?: boolean } = {}) {
      await replica.token(from);
      await replica.wait(1000);
      await replica.announce(from);
    },
    push(n: number, from: From = {}, fields: object = {}) {
      const call = { callId: randomUUID(), route: "POST /v2/bot/message/push", to: [user(n)], types: ["text"] };
      return write({ event: "call.allowed", ...call, ...fields }, from);
    },
    webhook: (event: object) => write({ event: "webhook.received", events: [event] }, {}),
    copy() {
      const copy = tempFolder();
      cpSync(folder, copy, { recursive: true, filter: (path) => !path.includes("-lock") });
      return copy;
    },
    /** While the signer is down. */
    restore(copy: string) {
      rmSync(folder, { recursive: true });
      cpSync(copy, folder, { recursive: true });
    },
  };
  await replica.start();
  cleanUp(replica.crash);
  return replica;
}

/** `audit recipients`, with each gap as its kind and address, and each row as its user's number. */
export function ask(folders: string[], now: number, filter: Partial<RecipientsFilter> = {}) {
  const found = findRecipients(findLogs(folders), { client: "order-bot", ...filter }, now);
  const rows = [...found.contacts];
  return {
    ...found,
    rows,
    users: rows.map(({ id }) => Number.parseInt(id.slice(1), 16)).sort((a, b) => a - b),
    lacks: [...new Set(found.gaps.map(({ kind, address }) => (address ? `${kind} ${address}` : kind)))],
  };
}
