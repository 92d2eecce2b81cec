/** The calls that send messages, their retry keys, and LINE's daily counts of them. */

import { randomUUID } from "node:crypto";
import { authenticate } from "./bearer.js";
import { invalidProperty, LineError, messageError } from "./errors.js";
import { type Call, type Endpoints, Reply, readJson } from "./http.js";
import type { Platform, SentMessage } from "./platform.js";

const MESSAGES_KEPT = 10_000;
const MAX_MESSAGES = 5;
const MAX_RECIPIENTS = 500;
const RETRY_KEY_SECONDS = 86_400;
const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;

type Kind = Exclude<SentMessage["kind"], "service">;

const COUNTED_AS: Record<Kind, string> = {
  reply: "apiReply",
  push: "apiPush",
  multicast: "apiMulticast",
  narrowcast: "apiNarrowcast",
  broadcast: "apiBroadcast",
  pnp: "pnpNoticeMessage",
};

const isText = (value: unknown): value is string => typeof value === "string" && value !== "";

function isList(value: unknown, maxLength: number): value is unknown[] {
  return Array.isArray(value) && value.length >= 1 && value.length <= maxLength;
}

function readMessages({ messages }: Record<string, unknown>): SentMessage["messages"] {
  if (!isList(messages, MAX_MESSAGES)) throw invalidProperty("messages");
  const list = messages as SentMessage["messages"];
  if (!list.every((message) => message?.type)) throw invalidProperty("messages");
  return list;
}

function readAddress(kind: Kind, { to, replyToken }: Record<string, unknown>): Partial<SentMessage> {
  switch (kind) {
    case "broadcast":
    case "narrowcast":
      return {};
    case "reply":
      if (!isText(replyToken)) throw invalidProperty("replyToken");
      return { replyToken };
    case "multicast":
      if (!isList(to, MAX_RECIPIENTS) || !to.every(isText)) throw invalidProperty("to");
      return { recipients: to };
    case "push":
    case "pnp":
      if (!isText(to)) throw invalidProperty("to");
      return { to };
  }
}

function issueNotificationToken(): object {
  return { notificationToken: randomUUID(), expiresIn: 365 * 86_400, remainingCount: 5, sessionId: randomUUID() };
}

interface Acceptance {
  requestId: string;
  /** Unix seconds. */
  at: number;
  answer: object;
}

/** Accepts sends, and remembers enough of them to know a repeat and to report a narrowcast's progress. */
class Outbox {
  readonly #platform: Platform;
  /** What was accepted under each retry key, and each narrowcast by its request's ID. */
  readonly #accepted = new Map<string, Acceptance>();
  #lastMessageId = 0;

  constructor(platform: Platform) {
    this.#platform = platform;
  }

  send(kind: Kind, call: Call): Reply {
    const channelId = authenticate(this.#platform, call, { takesRetryKey: kind !== "reply" && kind !== "pnp" });
    const body = readJson(call);
    const address = readAddress(kind, body);
    const messages = readMessages(body);
    const retryKey = call.headers["x-line-retry-key"];
    if (retryKey !== undefined) this.#refuseRepeat(channelId, String(retryKey));
    this.#deliver({ channelId, kind, ...address, messages });

    const givesIds = kind === "reply" || kind === "push";
    const answer = givesIds ? { sentMessages: messages.map(() => ({ id: String(++this.#lastMessageId) })) } : {};
    const acceptance = { requestId: call.requestId, at: this.#platform.now(), answer };
    if (this.#accepted.size >= MESSAGES_KEPT) this.#accepted.clear();
    if (retryKey) this.#accepted.set(`${channelId} key ${retryKey}`, acceptance);
    if (kind === "narrowcast") this.#accepted.set(`${channelId} request ${call.requestId}`, acceptance);
    return Reply.json(kind === "narrowcast" ? 202 : 200, answer);
  }

  sendTemplatedNotification(call: Call): Reply {
    const channelId = authenticate(this.#platform, call);
    const { to, ...template } = readJson(call);
    if (!isText(template.templateKey)) throw invalidProperty("templateKey");
    this.#deliver({ channelId, kind: "pnp", ...readAddress("pnp", { to }), messages: [template] });
    return Reply.json(202, {});
  }

  sendServiceMessage(call: Call): object {
    const channelId = authenticate(this.#platform, call);
    const { notificationToken, ...template } = readJson(call);
    if (!isText(notificationToken)) throw invalidProperty("notificationToken");
    if (!isText(template.templateName)) throw invalidProperty("templateName");
    this.#deliver({ channelId, kind: "service", messages: [template] });
    return issueNotificationToken();
  }

  narrowcastProgress(call: Call): object {
    const channelId = authenticate(this.#platform, call);
    const found = this.#accepted.get(`${channelId} request ${call.query.get("requestId")}`);
    if (!found) throw messageError(404, "Not found");
    const time = new Date(found.at * 1000).toISOString();
    const counts = { successCount: 1, failureCount: 0, targetCount: 1 };
    return { phase: "succeeded", ...counts, acceptedTime: time, completedTime: time };
  }

  #refuseRepeat(channelId: string, retryKey: string): void {
    if (!UUID.test(retryKey)) throw messageError(400, "The retry key must be a UUID");
    const first = this.#accepted.get(`${channelId} key ${retryKey}`);
    if (!first || this.#platform.now() - first.at > RETRY_KEY_SECONDS) return;
    const body = { message: "The retry key is already accepted", ...first.answer };
    throw new LineError(409, body, { "x-line-accepted-request-id": first.requestId });
  }

  /** The simulator has no friends to count, so a call without a list counts once. */
  #deliver(sent: SentMessage): void {
    const { messages } = this.#platform;
    messages.push(sent);
    if (messages.length > MESSAGES_KEPT) messages.shift();
    // LINE's daily counts have no field for these.
    if (sent.kind === "service") return;
    this.#platform.count(sent.channelId, COUNTED_AS[sent.kind], sent.recipients?.length ?? 1);
  }
}

function validateMessages(platform: Platform, call: Call): object {
  authenticate(platform, call);
  readMessages(readJson(call));
  return {};
}

function getDailyCounts(platform: Platform, call: Call): object {
  const channelId = authenticate(platform, call);
  const day = call.query.get("date") ?? "";
  if (!/^\d{8}$/.test(day)) throw messageError(400, "Give the date as yyyyMMdd");
  if (day >= platform.today()) return { status: "unready" };
  return { status: "ready", ...platform.counts.get(`${channelId} ${day}`) };
}

export function sendingEndpoints(platform: Platform): Endpoints {
  const outbox = new Outbox(platform);
  const endpoints: Endpoints = {
    "POST /bot/pnp/push": (call) => outbox.send("pnp", call),
    "POST /v2/bot/message/pnp/templated/push": (call) => outbox.sendTemplatedNotification(call),
    "POST /message/v3/notifier/send": (call) => outbox.sendServiceMessage(call),
    "POST /message/v3/notifier/token": (call) => {
      authenticate(platform, call);
      if (!isText(readJson(call).liffAccessToken)) throw invalidProperty("liffAccessToken");
      return issueNotificationToken();
    },
    "GET /v2/bot/message/progress/narrowcast": (call) => outbox.narrowcastProgress(call),
    "GET /v2/bot/insight/message/delivery": (call) => getDailyCounts(platform, call),
  };
  for (const kind of ["reply", "push", "multicast", "narrowcast", "broadcast"] as const) {
    endpoints[`POST /v2/bot/message/${kind}`] = (call) => outbox.send(kind, call);
    endpoints[`POST /v2/bot/message/validate/${kind}`] = (call) => validateMessages(platform, call);
  }
  return endpoints;
}
