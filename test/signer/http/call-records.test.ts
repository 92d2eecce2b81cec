/** The signer checks what a gateway tells it, like any other input. */
import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { addChannel } from "../../../src/operator/channel/channels.js";
import { CallCounts } from "../../../src/signer/http/limits/call-counts.js";
import { LIMITS } from "../../../src/signer/http/limits/fixed.js";
import { caller, outcomeOf } from "../../support/https.js";
import { type Bot, readRecords, type Site, serve, setUp } from "../../support/site.js";
import { REPLIES } from "./replies.js";

const CALL = { kind: "call", id: randomUUID(), route: "POST /v2/bot/message/push", names: ["push"], to: ["U1"] };

let site: Site;
let plain: Bot;
let url: string;
beforeAll(async () => {
  site = await setUp(({ clients }) =>
    Object.assign(clients["order-bot"], { gateway: { allow: ["push"], record: true } }),
  );
  await addChannel(site, "loans", "42", {});
  plain = await site.addBot("plain");
  ({ url } = await serve(site));
});

const post = (records: unknown, channel = "shop", bot = site.bot) =>
  caller(url, bot).send("POST", "/v1/call-records", JSON.stringify({ channel, records }), {
    "content-type": "application/json",
  });
const recorded = () => readRecords(join(site.auditDir, "calls")).filter(({ client }) => client);

test("a record is its caller's own, has only known fields, and a call must be allowed", async () => {
  const forged = {
    ...CALL,
    client: "plain",
    channel: "loans",
    event: "checkpoint",
    seq: 1,
    text: "a",
    approved: ["my PIN"],
  };
  const { body } = await post([forged, { ...CALL, names: ["broadcast"] }]);
  expect(REPLIES["call-records"].reply.parse(body)).toEqual({
    results: [{ verdict: "recorded" }, { verdict: "not_allowed" }],
    takes_unsent: true,
  });
  const [{ level, time, seq, prev, ...own }] = recorded();
  expect(own).toEqual({
    ...{ event: "call.allowed", client: "order-bot", address: "127.0.0.1", channel: "shop", channelId: site.channelId },
    ...{ callId: CALL.id, route: CALL.route, to: ["U1"], approved: ["other"] },
  });
});

test.each<[string, () => Parameters<typeof post>, string]>([
  ["a channel that is not granted", () => [[CALL], "loans"], "403 channel_not_allowed"],
  ["a client without record", () => [[CALL], "shop", plain], "409 record_not_configured"],
  ["no record", () => [[]], "400 invalid_request"],
  ["501 records", () => [Array(501).fill(CALL)], "400 invalid_request"],
  ["501 recipients", () => [[{ ...CALL, to: Array(501).fill("U1") }]], "400 invalid_request"],
  ["text for a recipient", () => [[CALL, { ...CALL, to: ["U1\nhello"] }]], "400 invalid_request"],
  ["text for a host", () => [[{ ...CALL, hosts: ["=cmd|a"] }]], "400 invalid_request"],
  ["text for a route", () => [[{ ...CALL, route: "POST /a b" }]], "400 invalid_request"],
  [
    "a reply token in place of its digest",
    () => [[{ ...CALL, reply: "nHuyWiB7yP5Zw52FIkcQobQuGDXCTA" }]],
    "400 invalid_request",
  ],
  ["101 events", () => [[{ kind: "webhook", events: Array(101).fill({ type: "message" }) }]], "400 invalid_request"],
  ["a count below one", () => [[{ kind: "refusal", verdict: "not_allowed", count: -5 }]], "400 invalid_request"],
  ["over 256 KiB", () => [[{ ...CALL, more: "a".repeat(262_144) }]], "413 invalid_request"],
])("%s is refused, and nothing is written", async (_, given, outcome) => {
  const before = recorded().length;
  expect([await outcomeOf(post(...given())), recorded().length]).toEqual([outcome, before]);
});

test("only the newest calls are remembered, and an older one stays counted", async () => {
  const counts = new CallCounts(undefined);
  const limits = { push: { max: LIMITS.rememberedCalls + 1, window_seconds: 3600 } };
  const calls = (...ids: string[]) => ids.map((id) => ({ ...CALL, kind: "call" as const, id }));
  const overLimit = async (...ids: string[]) => [...(await counts.take("bot", limits, calls(...ids))).excesses.keys()];
  expect(await overLimit(...Array.from({ length: limits.push.max }, (_, n) => `${n}`))).toEqual([]);
  await counts.giveBack("bot", limits, ["0", "1"]);
  expect(await overLimit("a", "b")).toEqual(["b"]);
});
