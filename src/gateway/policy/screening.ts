/**
 * Parses a call's body, for the message rules and for its record. A body that was parsed is written out anew, so that
 * LINE reads just what was judged and recorded, whatever another parser would make of the bot's bytes.
 */
import { isUtf8 } from "node:buffer";
import { setImmediate as letOthersPass } from "node:timers/promises";
import { type Json, parseJson } from "../../messages/json.js";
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
import type { Breach, MessageRules } from "./message-rules.js";
import { type Call, needsMessageRules } from "./rules.js";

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

/** Runs a search until it has `most` findings with different keys. Other calls pass between its pieces of work. */
async function collect<T>(search: Iterable<T | undefined>, getKey: (each: T) => string, most: number): Promise<T[]> {
  const found = new Map<string, T>();
  let sliceEnd = performance.now() + SLICE_MS;
  for (const finding of search) {
    if (finding) found.set(getKey(finding), finding);
    if (found.size >= most) break;
    if (performance.now() >= sliceEnd) {
      await letOthersPass();
      sliceEnd = performance.now() + SLICE_MS;
    }
  }
  return [...found.values()];
}

/** Gives the approved files that the call's messages match. Throws at a breach, unless the rules are on trial. */
async function judge(rules: MessageRules, call: Call, parsed: Parsed, report: CallReport): Promise<string[]> {
  const matched: string[] = [];
  const getKey = ({ host, verdict }: Breach): string => host ?? verdict;
  const breaches = parsed.ok
    ? await collect(rules.breaches(call, parsed.json, matched), getKey, rules.isTrial ? MAX_TRIAL_BREACHES : 1)
    : [rules.unreadable(call, parsed.why)];
  report.trialBreaches = rules.isTrial ? breaches : [];
  const [breach] = breaches;
  if (rules.isTrial || !breach) return matched;
  report.breach = breach;
  if (parsed.ok) report.facts = orUndefined(() => describeCall(call, parsed.json));
  throw new CallRefused(breach.verdict, `Refused at ${breach.place}. ${breach.advice}`);
}

/** Whether the record or a limit needs to know whom the body addresses. A picture or a file addresses nobody. */
function needsFacts({ record, all_limits }: GatewayRulesReply, { route }: Call): boolean {
  if (record) return !route?.isData;
  return all_limits?.[RECIPIENTS] !== undefined && route?.messages !== undefined;
}

async function gatherFacts(rules: GatewayRulesReply, call: Call, parsed: Parsed): Promise<CallFacts> {
  if (!needsFacts(rules, call)) return { to: [] };
  if (!parsed.ok) throw new CallRefused("malformed", `The body cannot be read: ${parsed.why}`);
  const facts = describeCall(call, parsed.json);
  if (!rules.record || !needsMessageRules(call)) return facts;
  const hosts = await collect(findHosts(call, parsed.json), (host) => host, RECORD_LIMITS.hosts);
  if (hosts.length === RECORD_LIMITS.hosts) hosts[hosts.length - 1] = MORE_HOSTS;
  if (hosts.length > 0) facts.hosts = hosts;
  return facts;
}

async function screenBody(allowed: Allowed, call: Call, given: Body, report: CallReport): Promise<Screened> {
  const { rules, messageRules } = allowed;
  const parsed = parseBody(given);
  if (!isSmall(given)) await letOthersPass();
  const approved = messageRules && needsMessageRules(call) ? await judge(messageRules, call, parsed, report) : [];
  const facts = await gatherFacts(rules, call, parsed);
  if (approved.length > 0) facts.approved = approved;
  // Only a trial lets a body through that cannot be read.
  if (!parsed.ok || given.held.length === 0) return { body: given, facts };
  const held = Buffer.from(JSON.stringify(parsed.json));
  return { body: { held, rest: undefined, type: "application/json" }, facts };
}

export class Screening {
  /** Large bodies are parsed one at a time, since each takes many times its size in memory. */
  readonly #largeBodies = new Semaphore(1, GATEWAY_LIMITS.waitMs);

  /** Throws if the call must not be sent. A body that no rule needs is not parsed, and passes as it is. */
  async screen(allowed: Allowed, call: Call, body: Body, report: CallReport): Promise<Screened> {
    const { rules, messageRules } = allowed;
    const hasRules = messageRules !== undefined && needsMessageRules(call);
    if (!hasRules && !needsFacts(rules, call)) {
      return { body, facts: rules.record ? describeCall(call, null) : { to: [] } };
    }
    // Such a body is not too large. It streams because other bodies have taken the memory.
    const isCrowdedOut = body.rest !== undefined && body.held.length <= GATEWAY_LIMITS.heldBytes;
    const mustBeRead = needsFacts(rules, call) || !messageRules?.isTrial;
    if (isCrowdedOut && mustBeRead) throw overloaded("large bodies");
    if (isSmall(body)) return screenBody(allowed, call, body, report);

    if (!(await this.#largeBodies.take())) throw overloaded("large bodies");
    try {
      await letOthersPass();
      return await screenBody(allowed, call, body, report);
    } finally {
      this.#largeBodies.giveBack();
    }
  }
}
