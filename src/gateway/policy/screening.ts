/**
 * Reads a call's body, for the message rules and for its record. A body that another parser could read in another way is
 * written out anew, so LINE reads just what was judged and recorded.
 */
import { isUtf8 } from "node:buffer";
import { setImmediate as letOthersPass } from "node:timers/promises";
import { isPlainJson, type Json, parseJson } from "../../messages/json.js";
import { type CallFacts, MORE_HOSTS, RECORD_LIMITS } from "../../shared/call-records.js";
import { Failure, toFailure } from "../../shared/failure.js";
import { RECIPIENTS } from "../../shared/protocol.js";
import { Semaphore } from "../../shared/semaphore.js";
import type { Body } from "../inbound/body.js";
import { GATEWAY_LIMITS } from "../limits.js";
import { boundGarbage } from "../memory.js";
import { overloaded, Refusal } from "../refusal.js";
import type { CallRecord } from "../reporter.js";
import type { Welcome } from "../signer/standing.js";
import { factsOf, hostsIn } from "./facts.js";
import type { Breach, MessageRules } from "./message-rules.js";
import type { Call } from "./rules.js";

const SLICE_MS = 5;
/** For one call, in a trial. */
const MAX_BREACHES = 8;

/** Between two pieces of work on a large body, each of which leaves megabytes of garbage. */
function pause(): Promise<void> {
  boundGarbage();
  return letOthersPass();
}

/** A route that is not in the table may be a new way to send. */
export const isJudged = ({ route, method }: Call): boolean => (route ? route.isShown : method !== "GET");

/** `isPlain` says that the body's own bytes can go to LINE. */
function read({ held, rest }: Body): { value: Json | Failure; isPlain?: boolean } {
  if (rest) return { value: new Failure("it is over 2 MB", "Send less at once.") };
  if (!isUtf8(held)) return { value: new Failure("it is not UTF-8", "Give plain JSON, with no compression.") };
  if (held.length === 0) return { value: null };
  try {
    const text = held.toString();
    const hasMark = text.startsWith("\uFEFF");
    const { value, strings } = parseJson(hasMark ? text.slice(1) : text);
    return { value, isPlain: !hasMark && isPlainJson(held, strings) };
  } catch (error) {
    return { value: toFailure(error) };
  }
}

/** The first findings that differ. Other calls pass between the pieces of work. */
async function firstOf<T>(findings: Iterable<T | undefined>, keyOf: (each: T) => string, most: number): Promise<T[]> {
  const found = new Map<string, T>();
  let sliceEnd = performance.now() + SLICE_MS;
  for (const each of findings) {
    if (each && found.set(keyOf(each), each).size >= most) break;
    if (performance.now() < sliceEnd) continue;
    await pause();
    sliceEnd = performance.now() + SLICE_MS;
  }
  return [...found.values()];
}

/** Gives the approved files that the call's messages match, or throws. */
async function judge(rules: MessageRules, call: Call, value: Json | Failure, record: CallRecord): Promise<string[]> {
  const matched: string[] = [];
  const keyOf = ({ host, verdict }: Breach): string => host ?? verdict;
  record.breaches =
    value instanceof Failure
      ? [rules.unreadable(call, `${value.message}. ${value.hint}`)]
      : await firstOf(rules.breaches(call, value, matched), keyOf, rules.isTrial ? MAX_BREACHES : 1);
  const [breach] = record.breaches;
  if (breach && !rules.isTrial) throw new Refusal(breach.verdict, `Refused at ${breach.place}. ${breach.advice}`);
  record.isTrial = rules.isTrial;
  return matched;
}

/** Whether the record or a limit needs to know whom the body addresses. A picture or a file addresses nobody. */
function needsFacts({ record, all_limits }: Welcome["rules"], { route }: Call): boolean {
  if (record) return !route?.isData;
  return all_limits?.[RECIPIENTS] !== undefined && route?.messages !== undefined;
}

export interface Screened {
  /** What LINE is to get. */
  body: Body;
  facts: CallFacts;
}

async function screen(
  { rules, messageRules }: Welcome,
  call: Call,
  given: Body,
  record: CallRecord,
): Promise<Screened> {
  const { value, isPlain } = read(given);
  if (given.held.length > GATEWAY_LIMITS.smallBytes) await pause();
  const approved = messageRules && isJudged(call) ? await judge(messageRules, call, value, record) : [];
  let facts: CallFacts = { to: [] };
  if (needsFacts(rules, call)) {
    if (value instanceof Failure)
      throw new Refusal("malformed", `The body cannot be read: ${value.message}. ${value.hint}`);
    facts = factsOf(call, value);
    const hosts =
      rules.record && isJudged(call) ? await firstOf(hostsIn(call, value), String, RECORD_LIMITS.hosts) : [];
    if (hosts.length === RECORD_LIMITS.hosts) hosts.splice(-1, 1, MORE_HOSTS);
    if (hosts.length > 0) facts.hosts = hosts;
    if (approved.length > 0) facts.approved = approved;
  }
  if (value instanceof Failure || given.held.length === 0) return { body: given, facts };
  const held = isPlain ? given.held : Buffer.from(JSON.stringify(value));
  return { body: { held, rest: undefined, type: "application/json" }, facts };
}

export class Screening {
  /** Large bodies are read one at a time, since each takes many times its size in memory. */
  readonly #turns = new Semaphore(1, GATEWAY_LIMITS.turnMs);

  /** Throws if the call must not be sent. */
  async pass(welcome: Welcome, call: Call, body: Body, record: CallRecord): Promise<Screened> {
    const { rules, messageRules } = welcome;
    const isNeeded = needsFacts(rules, call);
    if (!isNeeded && !(messageRules && isJudged(call))) {
      return { body, facts: rules.record ? factsOf(call, null) : { to: [] } };
    }
    // It is not too large, but other bodies have taken the memory.
    const isCutShort = body.rest && body.held.length <= GATEWAY_LIMITS.heldBytes;
    if (isCutShort && (isNeeded || !messageRules?.isTrial)) throw overloaded("large bodies");
    if (body.held.length <= GATEWAY_LIMITS.smallBytes) return screen(welcome, call, body, record);
    if (!(await this.#turns.take())) throw overloaded("large bodies");
    try {
      await pause();
      return await screen(welcome, call, body, record);
    } finally {
      this.#turns.giveBack();
    }
  }
}
