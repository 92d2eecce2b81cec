/** The calls that send messages, their retry keys, and LINE's daily counts of them. */
import { ACCEPTED, type Call, type Endpoints, jsonOf } from "./http.js";
import { channelOfBearer } from "./messaging.js";
import type { Platform, SentMessage } from "./platform.js";
import { messageRefusal, Refusal } from "./refusal.js";

const MESSAGES_KEPT = 10_000;
const MAX_RECIPIENTS = 500;
const RETRY_KEY_SECONDS = 86_400;
const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;

type Kind = SentMessage["kind"];

const COUNTED_AS: Record<Kind, string> = {
  reply: "apiReply",
  push: "apiPush",
  multicast: "apiMulticast",
  narrowcast: "apiNarrowcast",
  broadcast: "apiBroadcast",
  pnp: "pnpNoticeMessage",
};

const invalid = (property: string): Refusal =>
  messageRefusal(400, `The property, '${property}', in the request body is invalid`);

const isText = (value: unknown): value is string => typeof value === "string" && value !== "";

function messagesOf({ messages }: Record<string, unknown>): SentMessage["messages"] {
  if (Array.isArray(messages) && messages.length >= 1 && messages.length <= 5 && messages.every((each) => each?.type))
    return messages;
  throw invalid("messages");
}

function addressOf(kind: Kind, { to, replyToken }: Record<string, unknown>): Partial<SentMessage> {
  if (kind === "broadcast" || kind === "narrowcast") return {};
  if (kind === "reply") {
    if (isText(replyToken)) return { replyToken };
    throw invalid("replyToken");
  }
  if (kind !== "multicast" && isText(to)) return { to };
  const isList = Array.isArray(to) && to.length >= 1 && to.length <= MAX_RECIPIENTS && to.every(isText);
  if (kind === "multicast" && isList) return { recipients: to };
  throw invalid("to");
}

export function sendingEndpoints(platform: Platform): Endpoints {
  let lastId = 0;
  /** What was accepted under each retry key, and each narrowcast by its request's ID. */
  const accepted = new Map<string, { requestId: string; at: number; answer: object }>();

  function refuseRepeat(channelId: string, key: unknown): void {
    if (key === undefined) return;
    if (!UUID.test(String(key))) throw messageRefusal(400, "The retry key must be a UUID");
    const first = accepted.get(`${channelId} key ${key}`);
    if (!first || platform.now() - first.at > RETRY_KEY_SECONDS) return;
    const body = { message: "The retry key is already accepted", ...first.answer };
    throw new Refusal(409, body, { "x-line-accepted-request-id": first.requestId });
  }

  /** The simulator has no friends to count, so a call without a list counts once. */
  function keep(sent: SentMessage): void {
    platform.messages.push(sent);
    if (platform.messages.length > MESSAGES_KEPT) platform.messages.shift();
    platform.count(sent.channelId, COUNTED_AS[sent.kind], sent.recipients?.length ?? 1);
  }

  const send = (kind: Kind) => (call: Call) => {
    const channelId = channelOfBearer(platform, call, kind !== "reply" && kind !== "pnp");
    const body = jsonOf(call);
    const address = addressOf(kind, body);
    const messages = messagesOf(body);
    const key = call.headers["x-line-retry-key"];
    refuseRepeat(channelId, key);
    keep({ channelId, kind, ...address, messages });

    const answer =
      kind === "reply" || kind === "push" ? { sentMessages: messages.map(() => ({ id: String(++lastId) })) } : {};
    const acceptance = { requestId: call.requestId, at: platform.now(), answer };
    if (accepted.size >= MESSAGES_KEPT) accepted.clear();
    if (key) accepted.set(`${channelId} key ${key}`, acceptance);
    if (kind === "narrowcast") accepted.set(`${channelId} request ${call.requestId}`, acceptance);
    return kind === "narrowcast" ? ACCEPTED : answer;
  };

  function validate(call: Call): object {
    channelOfBearer(platform, call);
    messagesOf(jsonOf(call));
    return {};
  }

  const endpoints: Endpoints = {
    "POST /bot/pnp/push": send("pnp"),
    "GET /v2/bot/message/progress/narrowcast": (call) => {
      const found = accepted.get(`${channelOfBearer(platform, call)} request ${call.query.get("requestId")}`);
      if (!found) throw messageRefusal(404, "Not found");
      const time = new Date(found.at * 1000).toISOString();
      return {
        phase: "succeeded",
        successCount: 1,
        failureCount: 0,
        targetCount: 1,
        acceptedTime: time,
        completedTime: time,
      };
    },
    "GET /v2/bot/insight/message/delivery": (call) => {
      const channelId = channelOfBearer(platform, call);
      const day = call.query.get("date") ?? "";
      if (!/^\d{8}$/.test(day)) throw messageRefusal(400, "Give the date as yyyyMMdd");
      return day < platform.today()
        ? { status: "ready", ...platform.counts.get(`${channelId} ${day}`) }
        : { status: "unready" };
    },
  };
  for (const kind of ["reply", "push", "multicast", "narrowcast", "broadcast"] as const) {
    endpoints[`POST /v2/bot/message/${kind}`] = send(kind);
    endpoints[`POST /v2/bot/message/validate/${kind}`] = validate;
  }
  return endpoints;
}
