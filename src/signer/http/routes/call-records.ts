/** POST /v1/call-records: a gateway has each call and webhook recorded, and each call counted, before it goes on. */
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
import { RequestRefusal } from "../../core/refusal.js";
import type { CallEvent, Teller as Caller } from "../../log/format.js";
import type { Signer } from "../../signer.js";
import { identifyCaller } from "../identification.js";
import { LIMITS } from "../limits/fixed.js";
import type { SharedStore } from "../limits/redis.js";
import { allLimits } from "./gateway-rules.js";

type Request = FastifyRequest<{ Body: RecordsRequest }>;

/** What a line has besides the gateway's own fields, at most. */
const LINE_BYTES = 400;

/** What the caller may do on the request's channel. */
interface Access {
  channel: Channel;
  gateway: GatewaySettings;
  maySend: boolean;
}

/** One entry of a request, on its way through the steps. */
interface Item {
  entry: RecordEntry;
  result: RecordResult;
  /** Takes back this replica's count of the call. */
  giveBack?: () => void;
}

const isAccepted = ({ result }: Item): boolean => result.verdict === "recorded";

/** By the snapshot in force now. */
function checkAccess(signer: Signer, request: Request): Access {
  identifyCaller(signer, request);
  const { policy, settings } = signer.snapshot;
  const channel = grantedChannel(policy, request.client, request.body.channel);
  const gateway = settings.clients.get(request.client.name)?.gateway;
  if (gateway?.record) return { channel, gateway, maySend: request.client.assertions && !channel.disabled };
  const detail = "This client does not have gateway.record, so nothing is recorded for it.";
  throw new RequestRefusal("record_not_configured", "record_not_configured", detail, { channel: channel.name });
}

function judge(entry: RecordEntry, { channel, gateway, maySend }: Access): RecordResult {
  if (entry.kind === "webhook" && channel.webhooksDisabled) return { verdict: "shut_out" };
  if (entry.kind !== "call") return { verdict: "recorded" };
  if (!maySend) return { verdict: "shut_out" };
  const isAllowed = entry.names.some((name) => gateway.allow.includes(name));
  return { verdict: isAllowed ? "recorded" : "not_allowed" };
}

function callEvent(entry: CallEntry, caller: Caller, { approved: groups = {} }: GatewaySettings): CallEvent {
  const { id: callId, route, to, types, hosts, reply, content } = entry;
  // Only a file that the configuration names gets into the log.
  const approved = entry.approved?.map((file) => (Object.values(groups).flat().includes(file) ? file : "other"));
  return { event: "call.allowed", ...caller, callId, route, to, types, hosts, approved, reply, content };
}

function callLogUnavailable({ channel }: Caller): RequestRefusal {
  const detail = "The signer cannot write its call log, so no call may be sent. Try another replica, or again shortly.";
  return new RequestRefusal("audit_unavailable", "call_log_unavailable", detail, { channel });
}

export class CallRecordsRoute {
  readonly #signer: Signer;
  readonly #store: SharedStore | undefined;
  readonly #budgets = new Budgets();

  constructor(signer: Signer, store: SharedStore | undefined) {
    this.#signer = signer;
    this.#store = store;
  }

  async handle(request: Request): Promise<RecordsReply> {
    const access = checkAccess(this.#signer, request);
    const { name: channel, id: channelId } = access.channel;
    const caller: Caller = { client: request.client.name, address: request.peer.address, channel, channelId };
    await this.#reserveRoom(request, caller);

    const items = request.body.records.map((entry): Item => ({ entry, result: judge(entry, access) }));
    await this.#countCalls(items.filter(isAccepted), caller, access.gateway);
    const accepted = items.filter(isAccepted);
    const isWritten = await this.#write(accepted, caller, access.gateway);
    if (!isWritten) {
      for (const item of accepted) item.giveBack?.();
      throw callLogUnavailable(caller);
    }

    // Access may have been taken away during the write, and the command may have reported that already.
    const latest = checkAccess(this.#signer, request);
    for (const item of accepted) item.result = judge(item.entry, latest);
    return { results: items.map(({ result }) => result) };
  }

  /** Throws unless both the client's share of the call log and the disk have room for the request. */
  async #reserveRoom({ body, headers }: Request, caller: Caller): Promise<void> {
    const amount = Number(headers["content-length"] ?? RECORD_LIMITS.bytes) + body.records.length * LINE_BYTES;
    const charge: Charge = { entry: "bytes", window: undefined, amount, ...LIMITS.recordBytes };
    const taken = this.#budgets.take(caller.client, [charge], performance.now());
    if (!taken.ok) {
      const detail = `This client has written too much to the call log. Try again in ${taken.excess.retry_after} s.`;
      throw new RequestRefusal("rate_limited", "too_many_records", detail, { channel: caller.channel });
    }
    if (await this.#signer.calls.reserve(amount)) return;
    taken.giveBack();
    throw callLogUnavailable(caller);
  }

  /**
   * Changes the result of each call that is over a limit. Every call is counted on this replica first, so that neither
   * the loss of Redis nor its return gives a fresh budget.
   */
  async #countCalls(items: Item[], { client }: Caller, gateway: GatewaySettings): Promise<void> {
    const limits = allLimits(gateway);
    const counted: { item: Item; charges: Charge[] }[] = [];
    for (const item of items) {
      const charges = item.entry.kind === "call" ? chargesOf(limits, item.entry) : [];
      if (charges.length === 0) continue;
      const taken = this.#budgets.take(client, charges, performance.now());
      if (taken.ok) {
        item.giveBack = taken.giveBack;
        counted.push({ item, charges });
      } else {
        item.result = { verdict: "over_limit", ...taken.excess };
      }
    }
    if (!this.#store || counted.length === 0) return;

    const calls = counted.map(({ charges }) => charges);
    const excesses = await this.#store.take(client, calls);
    for (const [index, { item }] of counted.entries()) {
      const excess = excesses?.[index];
      if (!excess) continue;
      item.result = { verdict: "over_limit", ...excess };
      item.giveBack?.();
    }
  }

  /** True once the events are on disk. A refusal does not wait for the disk, and a flood of them is only counted. */
  #write(items: Item[], caller: Caller, gateway: GatewaySettings): Promise<boolean> {
    const { calls } = this.#signer;
    const events: CallEvent[] = [];
    for (const { entry } of items) {
      if (entry.kind === "call") events.push(callEvent(entry, caller, gateway));
      if (entry.kind === "webhook") events.push({ event: "webhook.received", ...caller, events: entry.events });
      if (entry.kind === "beginning") events.push({ event: "gateway.recording", ...caller });
      if (entry.kind === "refusal") {
        const reason = RECORDED_VERDICTS.includes(entry.verdict) ? entry.verdict : "other";
        calls.refused({ event: "call.refused", ...caller, reason, route: entry.route, host: entry.host }, entry.count);
      }
    }
    return calls.record(events);
  }
}
