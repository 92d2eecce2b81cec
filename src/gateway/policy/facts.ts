/** What goes into the record of a call or a webhook: IDs, kinds and hosts, and never what anybody wrote. No I/O. */
import { hash } from "node:crypto";
import { isObject, type Json, type JsonObject } from "../../messages/json.js";
import { normalHost } from "../../messages/link-list.js";
import { findAllLinks, isTooLong, listShownFields } from "../../messages/shown.js";
import type { Link } from "../../messages/text-links.js";
import {
  type CallFacts,
  MORE_HOSTS,
  RECORD_LIMITS,
  SHAPES,
  type WebhookEntry,
  type WebhookEvent,
} from "../../shared/call-records.js";
import { CallRefused } from "../refusal.js";
import type { Call } from "./rules.js";

/** The messages from users whose content a bot can download. */
const CONTENT_TYPES = ["image", "video", "audio", "file"];
/** The bot writes a message's type, so only a known one is recorded. */
const SENT_TYPES = [
  "text",
  "textV2",
  "sticker",
  "image",
  "video",
  "audio",
  "location",
  "imagemap",
  "template",
  "flex",
  "coupon",
];
const ID_PLACEHOLDERS = ["{userId}", "{groupId}", "{roomId}", "{chatId}"];

const asObject = (value: Json | undefined): JsonObject => (isObject(value) ? value : {});
const asList = (value: Json | undefined): Json[] => (Array.isArray(value) ? value : []);

function keepIfShaped(value: unknown, shape: RegExp): string | undefined {
  return typeof value === "string" && shape.test(value) ? value : undefined;
}

/**
 * Joins a call's record to its webhook's, by a reply token or a message's ID. A reply token is too random to be guessed
 * from its hash, so a reader of the log cannot reply.
 */
function hashJoinKey(key: unknown): string | undefined {
  return typeof key === "string" ? hash("sha256", `line-signer join\n${key}`).slice(0, 32) : undefined;
}

const unrecordable = (why: string): CallRefused =>
  new CallRefused("malformed", `This call cannot be recorded: ${why}.`);

/** On a route that is not in the table, any segment may be an ID. */
function findIdsInPath({ parts, route }: Call): string[] {
  const candidates = route ? parts.filter((_, at) => ID_PLACEHOLDERS.includes(route.parts[at] ?? "")) : parts.slice(1);
  return candidates.filter((part) => SHAPES.id.test(part));
}

function findRecipients(call: Call, { to, userIds, chatId, chat }: JsonObject): string[] {
  const inBody = [to, userIds, chatId, asObject(chat).userId].filter((field) => field !== undefined && field !== null);
  const recipients = new Set(findIdsInPath(call));
  for (const given of inBody.flat()) {
    const id = keepIfShaped(given, SHAPES.id);
    if (!id) throw unrecordable("a recipient is not the ID of a user, group or room");
    recipients.add(id);
  }
  if (recipients.size > RECORD_LIMITS.ids) throw unrecordable(`it has over ${RECORD_LIMITS.ids} recipients`);
  return [...recipients];
}

function listMessageTypes(messages: Json | undefined): string[] | undefined {
  if (!Array.isArray(messages)) return undefined;
  if (messages.length > RECORD_LIMITS.messages) throw unrecordable(`it has over ${RECORD_LIMITS.messages} messages`);
  return messages.map((message) => SENT_TYPES.find((type) => type === asObject(message).type) ?? "other");
}

/** Throws if the record could not name everyone whom the call addresses. */
export function describeCall(call: Call, body: Json): CallFacts {
  const fields = asObject(body);
  const recipients = findRecipients(call, fields);
  const group = call.route?.messages;
  // These reach nobody whom they name, and a bot must not put names into the log that way.
  const namesNobody = group === "reply" || group === "broadcast" || call.route?.onlyValidates;
  const messageId = call.parts.find((_, at) => call.route?.parts[at] === "{messageId}");
  return {
    to: namesNobody ? [] : recipients,
    types: listMessageTypes(fields.messages),
    reply: group === "reply" ? hashJoinKey(fields.replyToken) : undefined,
    content: hashJoinKey(messageId),
  };
}

/** Text such as "482913.Do not share" is a link too, and its code must stay out of the record. */
export const maskCodes = (host: string): string => host.replace(/\d{4,}/g, "?");

function describeHost({ url, isBare }: Link): string {
  if (!url) return "?";
  // An app's own scheme can have a one-time code where the host stands.
  const isWeb = url.protocol === "http:" || url.protocol === "https:";
  const host = keepIfShaped(isWeb ? normalHost(url) : url.protocol, SHAPES.host) ?? "?";
  return isBare ? maskCodes(host) : host;
}

/** The host of each link that the call shows. Gives undefined after each piece of work. */
export function* findHosts(call: Call, body: Json): Generator<string | undefined> {
  for (const field of listShownFields(call, body)) {
    for (const shown of field) {
      if (isTooLong(shown)) yield MORE_HOSTS;
      else for (const link of findAllLinks(shown)) yield describeHost(link);
      yield;
    }
    yield;
  }
}

function describeEvent(given: Json): WebhookEvent {
  const event = asObject(given);
  const source = asObject(event.source);
  const message = asObject(event.message);
  const hasContent = CONTENT_TYPES.some((type) => type === message.type);
  return {
    type: keepIfShaped(event.type, SHAPES.word) ?? "other",
    user: keepIfShaped(source.userId ?? event.userId, SHAPES.id),
    chat: keepIfShaped(source.groupId ?? source.roomId, SHAPES.id),
    reply: hashJoinKey(event.replyToken),
    content: hasContent ? hashJoinKey(message.id) : undefined,
  };
}

/** An event for each user whom this one names besides its source: members who join or leave, and mentions. */
function describeNamedUsers(given: Json): WebhookEvent[] {
  const { joined, left, message } = asObject(given);
  const describeUsers = (type: string, users: Json | undefined): WebhookEvent[] =>
    asList(users)
      .map((user) => ({ type, user: keepIfShaped(asObject(user).userId, SHAPES.id) }))
      .filter(({ user }) => user !== undefined);
  const { mention } = asObject(message);
  return [
    ...describeUsers("joined", asObject(joined).members),
    ...describeUsers("left", asObject(left).members),
    ...describeUsers("mentioned", asObject(mention).mentionees),
  ];
}

/** A webhook with no event has one record, and one with very many has several. */
export function describeWebhook(webhook: Json): WebhookEntry[] {
  const fields = asObject(webhook);
  // The webhook of an in-app purchase has no list. It is itself the event.
  const given = !fields.events && fields.userId ? [fields] : asList(fields.events);
  const events = given.flatMap((event) => [describeEvent(event), ...describeNamedUsers(event)]);
  const entries: WebhookEntry[] = [];
  for (let at = 0; at === 0 || at < events.length; at += RECORD_LIMITS.events) {
    entries.push({ kind: "webhook", events: events.slice(at, at + RECORD_LIMITS.events) });
  }
  return entries;
}
