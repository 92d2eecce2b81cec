/** The route on which a gateway has each call and webhook recorded, and each call counted, before it goes on. */
import type { FastifyRequest } from "fastify";
import { Budgets, type Charge, chargesOf } from "../../../shared/budgets.js";
import {
  type CallEntry,
  RECORD_LIMITS,
  RECORDED_VERDICTS,
  type RecordEntry,
  type RecordResult,
  type RecordsReply,
  type RecordsRequest,
} from "../../../shared/call-records.js";
import type { GatewaySettings } from "../../config/schema.js";
import { type Channel, grantedChannel } from "../../core/policy.js";
import { Refusal } from "../../core/refusal.js";
import type { CallEvent, Teller } from "../../log/format.js";
import type { Signer } from "../../signer.js";
import { identifyCaller } from "../identification.js";
import { LIMITS } from "../limits/fixed.js";
import type { SharedStore } from "../limits/redis.js";
import { allLimits } from "./gateway-rules.js";

type Request = FastifyRequest<{ Body: RecordsRequest }>;

/** What a line has besides the gateway's own fields, at most. */
const LINE_BYTES = 400;
const RECORDED: RecordResult = { verdict: "recorded" };

interface Terms {
  channel: Channel;
  gateway: GatewaySettings;
  maySend: boolean;
}

/** By the snapshot in force now. */
function termsFor(signer: Signer, request: Request): Terms {
  identifyCaller(signer, request);
  const { policy, settings } = signer.snapshot;
  const channel = grantedChannel(policy, request.client, request.body.channel);
  const gateway = settings.clients.get(request.client.name)?.gateway;
  if (gateway?.record) return { channel, gateway, maySend: request.client.assertions && !channel.disabled };
  const detail = "This client does not have gateway.record, so nothing is recorded for it.";
  throw new Refusal("record_not_configured", "record_not_configured", detail, { channel: channel.name });
}

function resultFor(entry: RecordEntry, { channel, gateway, maySend }: Terms): RecordResult {
  if (entry.kind === "webhook" && channel.webhooksDisabled) return { verdict: "shut_out" };
  if (entry.kind !== "call") return RECORDED;
  if (!maySend) return { verdict: "shut_out" };
  return entry.names.some((name) => gateway.allow.includes(name)) ? RECORDED : { verdict: "not_allowed" };
}

function callEvent(entry: CallEntry, teller: Teller, { approved: files = {} }: GatewaySettings): CallEvent {
  const { id: callId, route, to, types, hosts, reply, content } = entry;
  const approved = entry.approved?.map((file) => (Object.values(files).flat().includes(file) ? file : "other"));
  const { client, address, channel, channelId } = teller;
  return {
    event: "call.allowed",
    client,
    address,
    channel,
    channelId,
    callId,
    route,
    to,
    types,
    hosts,
    approved,
    reply,
    content,
  };
}

export function callRecords(
  signer: Signer,
  store: SharedStore | undefined,
): (request: Request) => Promise<RecordsReply> {
  const budgets = new Budgets();

  async function reserveRoom({ client, body, headers }: Request, channel: string): Promise<void> {
    const amount = Number(headers["content-length"] ?? RECORD_LIMITS.bytes) + body.records.length * LINE_BYTES;
    const charge: Charge = { entry: "bytes", window: undefined, amount, ...LIMITS.recordBytes };
    const taken = budgets.take(client.name, [charge], performance.now());
    if (!taken.ok) {
      const detail = `This client has written too much to the call log. Try again in ${taken.excess.retry_after} s.`;
      throw new Refusal("rate_limited", "too_many_records", detail, { channel });
    }
    if (await signer.calls.reserve(amount)) return;
    taken.giveBack();
    throw unavailable(channel);
  }

  /**
   * Changes the result of each call that is over a limit. Every call is counted here too, so that neither the loss of
   * Redis nor its return gives a fresh budget. Gives the ways to take those counts back.
   */
  async function count(
    { client, body }: Request,
    { gateway }: Terms,
    results: RecordResult[],
  ): Promise<(() => void)[]> {
    const limits = allLimits(gateway);
    const counted: { index: number; charges: Charge[]; uncount(): void }[] = [];
    for (const [index, entry] of body.records.entries()) {
      const charges = entry.kind === "call" && results[index] === RECORDED ? chargesOf(limits, entry) : [];
      if (charges.length === 0) continue;
      const taken = budgets.take(client.name, charges, performance.now());
      if (taken.ok) counted.push({ index, charges, uncount: taken.giveBack });
      else results[index] = { verdict: "over_limit", ...taken.excess };
    }
    const all = counted.map(({ charges }) => charges);
    const excesses = counted.length > 0 ? await store?.take(client.name, all) : undefined;
    return counted.flatMap(({ index, uncount }, place) => {
      const excess = excesses?.[place];
      if (!excess) return [uncount];
      results[index] = { verdict: "over_limit", ...excess };
      uncount();
      return [];
    });
  }

  return async (request) => {
    const { records } = request.body;
    const terms = termsFor(signer, request);
    const { name: channel, id: channelId } = terms.channel;
    const teller = { client: request.client.name, address: request.peer.address, channel, channelId };
    await reserveRoom(request, channel);
    const results = records.map((entry) => resultFor(entry, terms));
    const uncounts = await count(request, terms, results);

    const events: CallEvent[] = [];
    for (const entry of records.filter((_, index) => results[index] === RECORDED)) {
      if (entry.kind === "call") events.push(callEvent(entry, teller, terms.gateway));
      if (entry.kind === "webhook") events.push({ event: "webhook.received", ...teller, events: entry.events });
      if (entry.kind === "beginning") events.push({ event: "gateway.recording", ...teller });
      if (entry.kind !== "refusal") continue;
      const reason = RECORDED_VERDICTS.includes(entry.verdict) ? entry.verdict : "other";
      signer.calls.refused(
        { event: "call.refused", ...teller, reason, route: entry.route, host: entry.host },
        entry.count,
      );
    }
    if (!(await signer.calls.record(events))) {
      for (const uncount of uncounts) uncount();
      throw unavailable(channel);
    }
    // Access may have been taken away during the write, and the command may have reported that already.
    const latest = termsFor(signer, request);
    return {
      results: records.map(
        (entry, index) => (results[index] === RECORDED ? resultFor(entry, latest) : results[index]) as RecordResult,
      ),
    };
  };
}

function unavailable(channel: string): Refusal {
  const detail = "The signer cannot write its call log, so no call may be sent. Try another replica, or again shortly.";
  return new Refusal("audit_unavailable", "call_log_unavailable", detail, { channel });
}
