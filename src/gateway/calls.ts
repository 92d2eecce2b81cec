/** A call's one way: stand-in token, route, allow, body, message rules, limits and record, real token, LINE, and back. */

import { randomUUID } from "node:crypto";
import type { TokenCache } from "../client/internal.js";
import { Budgets, chargesOf } from "../shared/budgets.js";
import type { CallFacts } from "../shared/call-records.js";
import type { Visit } from "./inbound/admission.js";
import { Bodies, type Body } from "./inbound/body.js";
import type { StandIns } from "./inbound/stand-ins.js";
import type { Upstream } from "./line/upstream.js";
import { allowingEntry, type Call, namesOf, parseCall } from "./policy/rules.js";
import { isJudged, Screening } from "./policy/screening.js";
import { overLimit, overloaded, REFUSAL_STATUS, Refusal, RULES_CHANGED } from "./refusal.js";
import type { CallRecord, Reporter } from "./reporter.js";
import type { Recording } from "./signer/recording.js";
import type { Standing, Welcome } from "./signer/standing.js";

export interface CallParts {
  standIns: StandIns;
  standing: Standing;
  recording: Recording;
  tokensOf(channelId: string): TokenCache;
  upstream: Upstream;
  reporter: Reporter;
}

const isCounted = ({ record, limits, all_limits }: Welcome["rules"]): boolean =>
  record || Object.keys(all_limits ?? limits).length > 0;

/** In the shape of LINE's errors, so that an SDK shows the message. */
function refuse({ request, response }: Visit, { reason, message, retryAfter }: Refusal): void {
  request.resume();
  if (response.headersSent) {
    response.destroy();
    return;
  }
  const body = JSON.stringify({ message: `line-signer gateway: ${message}` });
  if (retryAfter) response.setHeader("retry-after", retryAfter);
  response.writeHead(REFUSAL_STATUS[reason], {
    "content-type": "application/json",
    "content-length": Buffer.byteLength(body),
  });
  response.end(body);
}

export function callHandler(parts: CallParts): (visit: Visit) => Promise<void> {
  const { standIns, standing, recording, tokensOf, upstream, reporter } = parts;
  const budgets = new Budgets();
  const bodies = new Bodies();
  const screening = new Screening();

  /** With `record` the signer counts the call, and otherwise this process. Gives the way to take that back, if any. */
  async function admit({ rules, channelId }: Welcome, call: Call, facts: CallFacts, record: CallRecord) {
    const named = {
      route: record.route,
      names: namesOf(rules, call),
      aside: call.route?.isAside || undefined,
      ...facts,
    };
    if (rules.record) {
      record.callId ??= randomUUID();
      await recording.call(channelId, { kind: "call", id: record.callId, ...named });
      return undefined;
    }
    const taken = budgets.take("", chargesOf(rules.all_limits ?? rules.limits, named), performance.now());
    if (!taken.ok) throw overLimit(taken.excess);
    return taken.giveBack;
  }

  async function forward(visit: Visit, record: CallRecord): Promise<void> {
    const { request } = visit;
    const call = parseCall(request.method ?? "", request.url ?? "");
    record.route = call.route?.template ?? "unknown";
    if (!standIns.accepts(request.headers.authorization)) {
      throw new Refusal("bad_token", "Authentication failed. Use the token in the gateway's --bot-env file.");
    }
    const { rules, channelId } = standing.welcome();
    const entry = allowingEntry(rules, call);
    if (!call.route) record.route = entry;
    if (visit.isOverLimit) throw overloaded("calls");

    const termsNow = (): Welcome => {
      const now = standing.welcome();
      if (now.channelId !== channelId) throw new Refusal("no_token", "The channel's ID has just changed. Try again.");
      if (now.rules !== rules) allowingEntry(now.rules, call);
      return now;
    };
    const tokens = tokensOf(channelId);
    const send = async (given: Body): Promise<void> => {
      const terms = termsNow();
      const recheck = (): void => {
        const now = termsNow();
        if (now.messageRules !== terms.messageRules && isJudged(call)) throw RULES_CHANGED;
        if (now.rules.record && !terms.rules.record) throw RULES_CHANGED;
      };
      let uncount: (() => void) | undefined;
      try {
        const { body, facts } = await screening.pass(terms, call, given, record);
        if (isCounted(terms.rules)) uncount = await admit(terms, call, facts, record);
        await upstream.send({ visit, record, call, body, tokens, recheck });
      } catch (error) {
        if (!record.mayBeSent) uncount?.();
        // A call that waited while the rules changed is judged again.
        if (error !== RULES_CHANGED || record.mayBeSent || given.rest) throw error;
        await send(given);
      }
    };
    const body = await bodies.hold(visit);
    try {
      await send(body);
    } finally {
      bodies.release(body);
    }
  }

  return async (visit) => {
    const began = performance.now();
    const record: CallRecord = {
      route: "unknown",
      verdict: "allowed",
      status: 0,
      callId: undefined,
      lineRequestId: undefined,
      mayBeSent: false,
      cause: undefined,
      breaches: undefined,
      isTrial: false,
    };
    try {
      await forward(visit, record);
    } catch (error) {
      const refusal = error instanceof Refusal ? error : reporter.unexpected(error);
      record.verdict = refusal.reason;
      record.status = REFUSAL_STATUS[refusal.reason];
      refuse(visit, refusal);
      if (!record.mayBeSent) recording.refused(record);
    }
    reporter.call(record, performance.now() - began);
  };
}
