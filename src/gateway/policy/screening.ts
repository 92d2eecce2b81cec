/**
 * Parses a call's body, for the message rules and for its record. A body that was parsed is written out anew, so that
 * LINE reads just what was judged and recorded, whatever another parser would make of the bot's bytes.
 */
import { isUtf8 } from "node:buffer";
import { setImmediate as letOthersPass } from "node:timers/promises";
import { isObject, type Json, parseJson } from "../../messages/json.js";
import type { Breach, MessageRules } from "../../messages/rules.js";
import { type CallFacts, MORE_HOSTS, RECORD_LIMITS } from "../../shared/call-records.js";
import { orUndefined, toFailure } from "../../shared/failure.js";
import { type GatewayRulesReply, RECIPIENTS } from "../../shared/protocol.js";
import { Semaphore } from "../../shared/semaphore.js";
import { type Body, isSmall } from "../inbound/body.js";
import { GATEWAY_LIMITS } from "../limits.js";
import { CallRefused, overloaded } from "../refusal.js";
import type { CallReport } from "../reporter.js";
import type { Allowed } from "../signer/state.js";
import { describeCall, findHosts } from "./facts.js";
import { type Call, needsMessageRules } from "./rules.js";
import type { Samples } from "./samples.js";

/** How long one body may keep the event loop before other calls get a turn. */
const SLICE_MS = 5;
const MAX_TRIAL_BREACHES = 8;

export interface Screened {
  /** What LINE is to get. */
  body: Body;
  facts: CallFacts;
}

type Parsed = { ok: true; json: Json } | { ok: false; why: string };

function parseBody({ held, rest }: Body): Parsed {
  if (rest) return { ok: false, why: "it is over 2 MB. Send less at once." };
  if (!isUtf8(held)) return { ok: false, why: "it is not UTF-8. Give plain JSON, with no compression." };
  if (held.length === 0) return { ok: true, json: null };
  try {
    return { ok: true, json: parseJson(held.toString().replace(/^\uFEFF/, "")).value };
  } catch (error) {
    const { message, hint } = toFailure(error);
    return { ok: false, why: `${message}. ${hint}` };
  }
}

/** Visits each finding of a search, until `visit` gives false. Other calls pass between its pieces of work. */
async function search<T>(findings: Iterable<T | undefined>, visit: (finding: T) => boolean): Promise<void> {
  let sliceEnd = performance.now() + SLICE_MS;
  for (const finding of findings) {
    if (finding && !visit(finding)) return;
    if (performance.now() >= sliceEnd) {
      await letOthersPass();
      sliceEnd = performance.now() + SLICE_MS;
    }
  }
}

interface Judgement {
  /** The first breach of a rule that is enforced. */
  refusal: Breach | undefined;
  /** By host or verdict. */
  onTrial: Map<string, Breach>;
  /** The indexes of the messages that a rule on trial would refuse. */
  sampled: Set<number>;
  /** The file of each message that is approved. */
  approved: string[];
}

/** A breach on trial never ends the search, since an enforced rule may be broken further on. */
async function judge(rules: MessageRules, call: Call, parsed: Parsed): Promise<Judgement> {
  const found: Judgement = { refusal: undefined, onTrial: new Map(), sampled: new Set(), approved: [] };
  const breaches = parsed.ok ? rules.breaches(call, parsed.json, found.approved) : [rules.unreadable(call, parsed.why)];
  await search(breaches, (breach) => {
    if (!breach.isTrial) {
      found.refusal = breach;
      return false;
    }
    const key = breach.host ?? breach.verdict;
    if (found.onTrial.size < MAX_TRIAL_BREACHES && !found.onTrial.has(key)) found.onTrial.set(key, breach);
    if (breach.messageIndex !== undefined) found.sampled.add(breach.messageIndex);
    return true;
  });
  return found;
}

function listMessages(parsed: Parsed): Json[] {
  const messages = parsed.ok && isObject(parsed.json) ? parsed.json.messages : undefined;
  return Array.isArray(messages) ? messages : [];
}

/** Whether the record or a limit needs to know whom the body addresses. A picture or a file addresses nobody. */
function needsFacts({ record, all_limits }: GatewayRulesReply, { route }: Call): boolean {
  if (record) return !route?.isData;
  return all_limits?.[RECIPIENTS] !== undefined && route?.messages !== undefined;
}

/** Whether a body that cannot be read would be refused: for a record, a limit, or a rule that is not on trial. */
function mustBeRead({ rules, messageRules }: Allowed, call: Call): boolean {
  return needsFacts(rules, call) || messageRules?.unreadable(call, "")?.isTrial === false;
}

async function gatherFacts(rules: GatewayRulesReply, call: Call, parsed: Parsed): Promise<CallFacts> {
  if (!needsFacts(rules, call)) return { to: [] };
  if (!parsed.ok) throw new CallRefused("malformed", `The body cannot be read: ${parsed.why}`);
  const facts = describeCall(call, parsed.json);
  if (!rules.record || !needsMessageRules(call)) return facts;
  const found = new Set<string>();
  await search(findHosts(call, parsed.json), (host) => found.add(host).size < RECORD_LIMITS.hosts);
  const hosts = [...found];
  if (hosts.length === RECORD_LIMITS.hosts) hosts[hosts.length - 1] = MORE_HOSTS;
  if (hosts.length > 0) facts.hosts = hosts;
  return facts;
}

export class Screening {
  /** Large bodies are parsed one at a time, since each takes many times its size in memory. */
  readonly #largeBodies = new Semaphore(1, GATEWAY_LIMITS.waitMs);
  readonly #samples: Samples | undefined;

  constructor(samples?: Samples) {
    this.#samples = samples;
  }

  /** Throws if the call must not be sent. A body that no rule needs is not parsed, and passes as it is. */
  async screen(allowed: Allowed, call: Call, body: Body, report: CallReport): Promise<Screened> {
    const { rules, messageRules } = allowed;
    const hasRules = messageRules !== undefined && needsMessageRules(call);
    if (!hasRules && !needsFacts(rules, call)) {
      return { body, facts: rules.record ? describeCall(call, null) : { to: [] } };
    }
    // Such a body is not too large. It streams because other bodies have taken the memory.
    const isCrowdedOut = body.rest !== undefined && body.held.length <= GATEWAY_LIMITS.heldBytes;
    if (isCrowdedOut && mustBeRead(allowed, call)) throw overloaded("large bodies");
    if (isSmall(body)) return this.#screenBody(allowed, call, body, report);

    if (!(await this.#largeBodies.take())) throw overloaded("large bodies");
    try {
      await letOthersPass();
      return await this.#screenBody(allowed, call, body, report);
    } finally {
      this.#largeBodies.giveBack();
    }
  }

  async #screenBody({ rules, messageRules }: Allowed, call: Call, given: Body, report: CallReport): Promise<Screened> {
    const parsed = parseBody(given);
    if (!isSmall(given)) await letOthersPass();
    const hasRules = messageRules !== undefined && needsMessageRules(call);
    const approved = hasRules ? await this.#enforce(messageRules, call, parsed, report) : [];
    // After the rules, so that the record has the hosts that are left once the names are harmless.
    const facts = await gatherFacts(rules, call, parsed);
    if (approved.length > 0) facts.approved = approved;
    // No rule is enforced on a body that gets here unread.
    if (!parsed.ok || given.held.length === 0) return { body: given, facts };
    const held = Buffer.from(JSON.stringify(parsed.json));
    return { body: { held, rest: undefined, type: "application/json" }, facts };
  }

  /** Gives the approved files that the call's messages match. Throws at a breach of a rule that is not on trial. */
  async #enforce(rules: MessageRules, call: Call, parsed: Parsed, report: CallReport): Promise<string[]> {
    const { refusal, onTrial, sampled, approved } = await judge(rules, call, parsed);
    if (refusal) {
      report.breach = refusal;
      if (parsed.ok) report.facts = orUndefined(() => describeCall(call, parsed.json));
      throw new CallRefused(refusal.verdict, `Refused at ${refusal.place}. ${refusal.advice}`);
    }
    // A refused call is no sample: a draft would approve the link that an intruder tried.
    for (const index of sampled) this.#samples?.add(call, listMessages(parsed)[index] ?? null);
    report.trialBreaches = [...onTrial.values()];
    return approved;
  }
}
