/**
 * Gives each record its type. A log may have been tampered with, so this is the one place that checks a record's
 * fields. A field that no query reads is left out, and so is an event that only a later release knows.
 */
import { z } from "zod";
import { STATELESS_TOKEN_TTL } from "../../shared/protocol.js";
import type { AuditRecord } from "../../signer/log/format.js";

const text = z.string();
const maybeText = text.optional();
const texts = z.array(text);
const time = text.refine((value) => Date.parse(value) >= 0);
/** Small enough that any sum of them is still a date. */
const seconds = z.number().min(-1e11).max(1e11);
const count = z.number().default(0);
const fields = z.record(text, z.unknown());

const nothing = z.object({}).transform((): object => ({}));
const peer = z.object({ address: text, serial: maybeText, keySha256: maybeText });
const subject = { client: maybeText, channel: maybeText };
const caller = { client: text, address: text, channel: text, channelId: text };
const author = { at: maybeText, user: maybeText, sudoUser: maybeText, host: maybeText, reason: maybeText };

const note = z.object({
  id: maybeText,
  ...author,
  command: maybeText,
  byHand: z.boolean().optional(),
  revision: maybeText,
  merged: z.boolean().optional(),
  missed: z.number().optional(),
});
const block = z.object({ id: text, kind: text, ...subject, ...author });

/** Of a client's settings, those that the queries reason about. */
const clientSettings = z.object({
  identity: z.object({ kind: text, value: text }).optional(),
  channels: texts.default([]),
  disabled: z.boolean().default(false),
  assertions: z.boolean().default(true),
  maxTokenTtl: seconds.default(0),
  gateway: z
    .object({
      allow: texts.default([]),
      record: z.boolean().default(false),
      maxOffline: seconds.optional(),
      links: texts.optional(),
      approved: z.record(text, texts).default({}),
      trial: z.union([z.boolean(), texts]).default(false),
    })
    .optional(),
});
const channelSettings = z.object({ id: text, disabled: z.boolean().default(false) });

/** `before` and `after` are kept whole, since a report shows the settings of any release. */
const change = z.object({ kind: text, name: text, before: fields.optional(), after: fields.optional() });

const webhookEvent = z.object({ user: maybeText, chat: maybeText, reply: maybeText, content: maybeText });

const SHAPES = {
  "assertion.issued": z.object({
    requestId: text,
    client: text,
    peer,
    channel: text,
    channelId: text,
    kid: text,
    exp: seconds,
    tokenExp: seconds,
    assertionSha256: text,
    recorder: z.boolean().optional(),
  }),
  "request.refused": z.object({ ...subject, peer, code: text, reason: text }),
  "request.summary": z.object({ ...subject, code: text, count }),
  "tls.refused": nothing,
  "tls.summary": z.object({ count }),
  "webhook.summary": z.object({ client: text, since: time.optional() }),
  "server.started": nothing,
  "server.stopped": nothing,
  "config.loaded": z.object({ trigger: text, changes: count }),
  "config.rejected": z.object({ trigger: text }),
  "config.changed": change.refine(hasValidSettings),
  "config.noted": note.transform((by) => ({ by })),
  "block.began": block.transform((fields) => ({ block: fields })),
  "block.ended": block.transform((fields) => ({ block: fields })),
  "fault.began": z.object({ part: text, cause: text }),
  "fault.ended": z.object({ cause: text }),
  "clock.jumped": z.object({ seconds }),
  "log.opened": z.object({ reason: text }),
  "log.calls": z.object({ lastSeq: z.number(), head: text }),
  "log.missing": z.object({ since: time }),
  "log.recovered": z.object({ cause: text, since: time, dropped: count }),
  checkpoint: nothing,
  "call.allowed": z.object({
    ...caller,
    callId: text,
    route: text,
    to: texts,
    types: texts.optional(),
    hosts: texts.optional(),
    approved: texts.optional(),
    reply: maybeText,
    content: maybeText,
  }),
  "call.refused": z.object({ ...caller, reason: text }),
  "call.summary": z.object({ client: text, channel: text, reason: text, count }),
  "gateway.recording": z.object(caller),
  "webhook.received": z.object({ ...caller, events: z.array(webhookEvent) }),
};

type Name = keyof typeof SHAPES;

/** `at` is `time` in milliseconds. */
type Stamp = { time: string; at: number };
export type EventNamed<N extends Name> = Stamp & { event: N } & z.output<(typeof SHAPES)[N]>;
export type LogEvent = { [N in Name]: EventNamed<N> }[Name] | (Stamp & { event: "other" });

export type Issue = EventNamed<"assertion.issued">;
export type Call = EventNamed<"call.allowed">;
export type Note = z.output<typeof note>;
export type Block = z.output<typeof block>;
export type ClientSettings = z.output<typeof clientSettings>;

/** Both take the `after` of a `config.changed` of their kind, which `toEvent` has checked. */
export const readClientSettings = (after: object): ClientSettings => clientSettings.parse(after);
export const readChannelSettings = (after: object): { id: string; disabled: boolean } => channelSettings.parse(after);

function hasValidSettings({ kind, after }: z.output<typeof change>): boolean {
  if (after && kind === "client") return clientSettings.safeParse(after).success;
  if (after && kind === "channel") return channelSettings.safeParse(after).success;
  return true;
}

/** Undefined for a record that no signer writes. */
export function toEvent(record: AuditRecord): LogEvent | undefined {
  const { event, time } = record;
  const at = Date.parse(time);
  if (Number.isNaN(at)) return undefined;
  if (!Object.hasOwn(SHAPES, event)) return { event: "other", time, at };
  const { data } = SHAPES[event as Name].safeParse(record);
  return data && (Object.assign(data, { event, time, at }) as LogEvent);
}

/** An assertion can buy a token up to `exp`: a v2.1 one for `tokenExp`, or a stateless one. In milliseconds. */
export function usableUntil({ exp, tokenExp }: Issue): number {
  return (exp + Math.max(tokenExp, STATELESS_TOKEN_TTL)) * 1000;
}
