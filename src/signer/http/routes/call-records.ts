/** POST /v1/call-records: a gateway has each call and webhook recorded, and each call counted, before it goes on. */
import type { FastifyRequest } from "fastify";
import { Budgets, type Charge } from "../../../shared/budgets.js";
import {
  type CallEntry,
  RECORD_LIMITS,
  RECORDED_VERDICTS,
  type RecordEntry,
  type RecordResult,
  type RecordsReply,
  type RecordsRequest,
  type RefusalEntry,
} from "../../../shared/call-records.js";
import { routeByTemplate } from "../../../shared/routes.js";
import type { GatewaySettings } from "../../config/schema.js";
import { type Channel, grantedChannel } from "../../core/policy.js";
import { RequestRefusal } from "../../core/refusal.js";
import type { RefusedCall } from "../../log/call-log.js";
import type { CallEvent, Caller } from "../../log/format.js";
import type { Signer } from "../../signer.js";
import { identifyCaller } from "../identification.js";
import { CallCounts } from "../limits/call-counts.js";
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

/** A call that only validates reaches nobody, and no limit counts it. So its IDs are not stored. */
const onlyValidates = (route = ""): boolean => routeByTemplate(route)?.onlyValidates === true;

function callEvent(entry: CallEntry, caller: Caller, { approved: groups = {} }: GatewaySettings): CallEvent {
  const { id: callId, route, types, hosts, reply, content } = entry;
  const to = onlyValidates(route) ? [] : entry.to;
  // Only a file that the configuration names gets into the log.
  const approved = entry.approved?.map((file) => (Object.values(groups).flat().includes(file) ? file : "other"));
  return { event: "call.allowed", ...caller, callId, route, to, types, hosts, approved, reply, content };
}

function refusalEvent({ verdict, route, host, to, reply }: RefusalEntry, caller: Caller): RefusedCall {
  const reason = RECORDED_VERDICTS.includes(verdict) ? verdict : "other";
  return { event: "call.refused", ...caller, reason, route, host, to: onlyValidates(route) ? undefined : to, reply };
}

function callLogUnavailable({ channel }: Caller): RequestRefusal {
  const detail = "The signer cannot write its call log, so no call may be sent. Try another replica, or again shortly.";
  return new RequestRefusal("audit_unavailable", "call_log_unavailable", detail, { channel });
}

export class CallRecordsRoute {
  readonly #signer: Signer;
  readonly #counts: CallCounts;
  readonly #budgets = new Budgets();

  constructor(signer: Signer, store: SharedStore | undefined) {
    this.#signer = signer;
    this.#counts = new CallCounts(store);
  }

  async handle(request: Request): Promise<RecordsReply> {
    const access = checkAccess(this.#signer, request);
    const { name: channel, id: channelId } = access.channel;
    const caller: Caller = { client: request.client.name, address: request.peer.address, channel, channelId };
    const { records, unsent = [] } = request.body;
    const limits = allLimits(access.gateway);
    // First, since the calls of this request may need those counts.
    await this.#counts.giveBack(caller.client, limits, unsent);
    await this.#reserveRoom(request, caller);

    const allowed = records.filter((entry) => judge(entry, access).verdict === "recorded");
    const calls = allowed.filter((entry) => entry.kind === "call");
    const counts = await this.#counts.take(caller.client, limits, calls);
    const findExcess = (entry: RecordEntry) => (entry.kind === "call" ? counts.excesses.get(entry.id) : undefined);
    const accepted = new Set(allowed.filter((entry) => !findExcess(entry)));
    const isWritten = await this.#write([...accepted], caller, access.gateway);
    if (!isWritten) {
      counts.undo();
      throw callLogUnavailable(caller);
    }

    // Access may have been taken away during the write, and the command may have reported that already.
    const latest = checkAccess(this.#signer, request);
    const results = records.map((entry): RecordResult => {
      const excess = findExcess(entry);
      if (excess) return { verdict: "over_limit", ...excess };
      return judge(entry, accepted.has(entry) ? latest : access);
    });
    return { results, takes_unsent: true };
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
    const { calls, snapshot } = this.#signer;
    if (await calls.hasRoom(caller.client, snapshot.recordedClients > 1)) return;
    taken.giveBack();
    throw callLogUnavailable(caller);
  }

  /** True once the events are on disk. A refusal does not wait for the disk, and a flood of them is only counted. */
  #write(entries: RecordEntry[], caller: Caller, gateway: GatewaySettings): Promise<boolean> {
    const { calls } = this.#signer;
    const events: CallEvent[] = [];
    for (const entry of entries) {
      if (entry.kind === "call") events.push(callEvent(entry, caller, gateway));
      if (entry.kind === "webhook") events.push({ event: "webhook.received", ...caller, events: entry.events });
      if (entry.kind === "beginning") events.push({ event: "gateway.recording", ...caller });
      if (entry.kind === "refusal") calls.refused(refusalEvent(entry, caller), entry.count);
    }
    return calls.record(events);
  }
}
