/** Puts a call's body before the message rules. LINE gets that body written out anew, so it reads just what was judged. */
import { isUtf8 } from "node:buffer";
import { setImmediate as letOthersPass } from "node:timers/promises";
import { Failure, toFailure } from "../shared/failure.js";
import { type Json, parseJson } from "../shared/messages/json.js";
import type { Body } from "./body.js";
import { GATEWAY_LIMITS } from "./limits.js";
import type { Breach, MessageRules } from "./message-rules.js";
import { overloaded, Refusal } from "./refusal.js";
import type { CallRecord } from "./reporter.js";
import type { Call } from "./rules.js";
import { Turns } from "./turns.js";

const SLICE_MS = 5;
/** For one call, in a trial. */
const MAX_BREACHES = 8;

/** A route that is not in the table may be a new way to send. */
export const isJudged = ({ route, method }: Call): boolean => (route ? route.isShown : method !== "GET");

function read({ held, rest }: Body): Json | Failure {
  if (rest) return new Failure("it is over 2 MB", "Send less at once.");
  if (!isUtf8(held)) return new Failure("it is not UTF-8", "Give plain JSON, with no compression.");
  try {
    return held.length === 0 ? null : parseJson(held.toString().replace(/^\uFEFF/, ""));
  } catch (error) {
    return toFailure(error);
  }
}

async function firstBreaches(breaches: Iterable<Breach | undefined>, most: number): Promise<Breach[]> {
  const found = new Map<string, Breach>();
  let sliceEnd = performance.now() + SLICE_MS;
  for (const breach of breaches) {
    if (breach && found.set(breach.host ?? breach.verdict, breach).size >= most) break;
    if (performance.now() < sliceEnd) continue;
    await letOthersPass();
    sliceEnd = performance.now() + SLICE_MS;
  }
  return [...found.values()];
}

async function judge(rules: MessageRules, call: Call, body: Body, record: CallRecord): Promise<Body> {
  const value = read(body);
  if (body.held.length > GATEWAY_LIMITS.smallBytes) await letOthersPass();
  record.breaches =
    value instanceof Failure
      ? [rules.unreadable(call, `${value.message}. ${value.hint}`)]
      : await firstBreaches(rules.breaches(call, value), rules.isTrial ? MAX_BREACHES : 1);
  const [breach] = record.breaches;
  if (breach && !rules.isTrial) throw new Refusal(breach.verdict, `Refused at ${breach.place}. ${breach.advice}`);
  record.isTrial = rules.isTrial;
  if (value instanceof Failure || body.held.length === 0) return body;
  return { held: Buffer.from(JSON.stringify(value)), rest: undefined, type: "application/json" };
}

export class Screening {
  /** Large bodies are judged one at a time, since each takes many times its size in memory. */
  readonly #turns = new Turns(1, GATEWAY_LIMITS.turnMs);

  /** Gives the body to send, or throws. */
  async pass(rules: MessageRules, call: Call, body: Body, record: CallRecord): Promise<Body> {
    // It is not too large, but other bodies have taken the memory.
    if (body.rest && body.held.length <= GATEWAY_LIMITS.heldBytes && !rules.isTrial) throw overloaded("large bodies");
    if (body.held.length <= GATEWAY_LIMITS.smallBytes) return judge(rules, call, body, record);
    if (!(await this.#turns.take())) throw overloaded("large bodies");
    try {
      await letOthersPass();
      return await judge(rules, call, body, record);
    } finally {
      this.#turns.giveBack();
    }
  }
}
