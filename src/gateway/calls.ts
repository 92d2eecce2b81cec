/** A call's one way: stand-in token, route, allow, limits, body, message rules, real token, LINE, and the reply back. */
import type { TokenCache } from "../client/internal.js";
import type { Visit } from "./admission.js";
import { Bodies, type Body } from "./body.js";
import type { MessageRules } from "./message-rules.js";
import { overloaded, REFUSAL_STATUS, Refusal } from "./refusal.js";
import type { CallRecord, Reporter } from "./reporter.js";
import { allowingEntry, Limiter, parseCall } from "./rules.js";
import { isJudged, Screening } from "./screening.js";
import type { StandIns } from "./stand-ins.js";
import type { Standing } from "./standing.js";
import type { Upstream } from "./upstream.js";

export interface CallParts {
  standIns: StandIns;
  standing: Standing;
  tokensOf(channelId: string): TokenCache;
  upstream: Upstream;
  reporter: Reporter;
}

const RULES_CHANGED = new Refusal("overloaded", "The message rules have just changed. Try again.", 1);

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

export function callHandler({
  standIns,
  standing,
  tokensOf,
  upstream,
  reporter,
}: CallParts): (visit: Visit) => Promise<void> {
  const limiter = new Limiter();
  const bodies = new Bodies();
  const screening = new Screening();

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
    const uncount = limiter.take(rules, call, performance.now());

    let judgedBy: MessageRules | undefined;
    const recheck = (): void => {
      const now = standing.welcome();
      if (now.channelId !== channelId) throw new Refusal("no_token", "The channel's ID has just changed. Try again.");
      if (now.rules !== rules) allowingEntry(now.rules, call);
      if (now.messageRules !== judgedBy && isJudged(call)) throw RULES_CHANGED;
    };
    const tokens = tokensOf(channelId);
    const send = async (given: Body): Promise<void> => {
      judgedBy = standing.welcome().messageRules;
      const body = judgedBy && isJudged(call) ? await screening.pass(judgedBy, call, given, record) : given;
      try {
        await upstream.send({ visit, record, call, body, tokens, recheck });
      } catch (error) {
        // A call that waited while the rules changed is judged again.
        if (error !== RULES_CHANGED || record.mayBeSent || given.rest) throw error;
        await send(given);
      }
    };
    let body: Body | undefined;
    try {
      body = await bodies.hold(visit);
      await send(body);
    } catch (error) {
      if (!record.mayBeSent) uncount();
      throw error;
    } finally {
      if (body) bodies.release(body);
    }
  }

  return async (visit) => {
    const began = performance.now();
    const record: CallRecord = {
      route: "unknown",
      verdict: "allowed",
      status: 0,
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
    }
    reporter.call(record, performance.now() - began);
  };
}
