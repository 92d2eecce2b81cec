/** What goes into the record of a call or a webhook: IDs, kinds and hosts, and never what anybody wrote. No I/O. */
import { hash } from "node:crypto";
import type { Json } from "../../messages/json.js";
import { hostOf } from "../../messages/link-list.js";
import { linksOf } from "../../messages/shown.js";
import type { Link } from "../../messages/text-links.js";
import {
  type CallFacts,
  MORE_HOSTS,
  RECORD_LIMITS,
  SHAPES,
  type WebhookEntry,
  type WebhookEvent,
} from "../../shared/call-records.js";
import { Refusal } from "../refusal.js";
import { isTooLong, prefilledLinks, shownBy } from "./message-rules.js";
import type { Call } from "./rules.js";

/** The bot writes a message's type, so only a known one is recorded. */
const MESSAGE_TYPES = new Set<unknown>([
  ...["text", "textV2", "sticker", "image", "video", "audio", "location", "imagemap", "template", "flex", "coupon"],
]);

const shaped = (value: unknown, shape: RegExp): string | undefined =>
  typeof value === "string" && shape.test(value) ? value : undefined;

/** A reply token is too random to be guessed from this, so a reader of the log cannot reply. */
const digestOf = (token: unknown): string | undefined =>
  typeof token === "string" ? hash("sha256", `line-signer join\n${token}`).slice(0, 32) : undefined;

const unrecordable = (why: string): Refusal => new Refusal("malformed", `This call cannot be recorded: ${why}.`);

/** Throws if the record could not name everyone whom the call addresses. */
export function factsOf({ parts, route }: Call, body: Json): CallFacts {
  const { to, userIds, chatId, chat, replyToken, messages } = Object(body);
  const isIdPlace = (index: number): boolean =>
    route ? /^\{(user|group|room|chat)Id/.test(route.parts[index] ?? "") : index > 0;
  const inPath = parts.filter((part, index) => isIdPlace(index) && SHAPES.id.test(part));
  const ids = [...new Set(inPath.concat(to ?? [], userIds ?? [], chatId ?? [], chat?.userId ?? []))];
  if (!ids.every((id) => shaped(id, SHAPES.id)))
    throw unrecordable("a recipient is not the ID of a user, group or room");
  if (ids.length > RECORD_LIMITS.ids) throw unrecordable(`it has over ${RECORD_LIMITS.ids} recipients`);
  const sent = Array.isArray(messages) ? messages : undefined;
  if (sent && sent.length > RECORD_LIMITS.messages)
    throw unrecordable(`it has over ${RECORD_LIMITS.messages} messages`);
  const group = route?.messages;
  return {
    // LINE ignores recipients in these, and a bot must not put names into the log that way.
    to: group === "reply" || group === "broadcast" ? [] : ids,
    types: sent?.map((message) => (MESSAGE_TYPES.has(message?.type) ? message.type : "other")),
    reply: group === "reply" ? digestOf(replyToken) : undefined,
    content: digestOf(parts[route?.parts.indexOf("{messageId}") ?? -1]),
  };
}

/** Text such as "482913.Do not share" is a link too, and its code must stay out of the record. */
export const withoutCodes = (host: string): string => host.replace(/\d{4,}/g, "?");

/** An app's own scheme can have a one-time code where the host stands. */
function hostFor({ url, isBare }: Link): string {
  const host = shaped(url && (/^https?:$/.test(url.protocol) ? hostOf(url) : url.protocol), SHAPES.host) ?? "?";
  return isBare ? withoutCodes(host) : host;
}

/** Gives undefined after each piece of work. */
export function* hostsIn(call: Call, body: Json): Generator<string | undefined> {
  for (const field of shownBy(call, body)) {
    for (const shown of field) {
      const isSkipped = isTooLong(shown);
      yield isSkipped ? MORE_HOSTS : undefined;
      for (const link of isSkipped ? [] : linksOf(shown)) {
        yield hostFor(link);
        for (const inner of prefilledLinks(link)) yield hostFor(inner);
      }
    }
    yield;
  }
}

function eventOf(event: unknown): WebhookEvent {
  const { type, source, replyToken, message } = Object(event);
  const { userId, groupId, roomId } = Object(source);
  return {
    type: shaped(type, SHAPES.word) ?? "other",
    user: shaped(userId, SHAPES.id),
    chat: shaped(groupId ?? roomId, SHAPES.id),
    reply: digestOf(replyToken),
    content: ["image", "video", "audio", "file"].includes(message?.type) ? digestOf(message.id) : undefined,
  };
}

/** A webhook with very many events has several records. */
export function entriesOf(webhook: unknown): WebhookEntry[] {
  const given = Object(webhook).events;
  const events = Array.isArray(given) ? given.map(eventOf) : [];
  const entries: WebhookEntry[] = [];
  do entries.push({ kind: "webhook", events: events.splice(0, RECORD_LIMITS.events) });
  while (events.length > 0);
  return entries;
}
