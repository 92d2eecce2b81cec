/** The gateway's log and metrics. They hold no token or user ID, and of a message only the host of a link that is not listed. */
import { isDeepStrictEqual } from "node:util";
import type { Logger } from "pino";
import { Counter, collectDefaultMetrics, Gauge, Registry } from "prom-client";
import type { SignerEvent } from "../client/internal.js";
import { toFailure } from "../shared/failure.js";
import { createLog, lossyOutput } from "../shared/service/output.js";
import type { Breach } from "./policy/message-rules.js";
import { REFUSAL_STATUS, Refusal, type RefusalReason } from "./refusal.js";
import type { Standing, State } from "./signer/standing.js";

export interface CallRecord {
  route: string;
  verdict: "allowed" | RefusalReason;
  status: number;
  /** By this, the signer's record of it can be found. */
  callId: string | undefined;
  lineRequestId: string | undefined;
  /** Some of the call has left for LINE. */
  mayBeSent: boolean;
  /** Why a connection to LINE failed, also if the repeat then succeeded, or why the answer was cut. */
  cause: string | undefined;
  breaches: Breach[] | undefined;
  /** The breaches did not stop it. */
  isTrial: boolean;
}

/** LINE gives up on a webhook after this long. */
const WEBHOOK_PATIENCE_MS = 2000;

/** The bot chooses the hosts, so only so many get a series of their own. */
const MAX_TRIAL_HOSTS = 100;

const WEBHOOK_VERDICTS = ["forwarded", "rejected", "no_record", "bot_unreachable"] as const;

/** One write for all the lines of one turn of the event loop. */
function batched(write: (text: string) => void): (text: string) => void {
  let waiting = "";
  const flush = (): void => {
    write(waiting);
    waiting = "";
  };
  return (text) => {
    if (waiting === "") setImmediate(flush);
    waiting += text;
  };
}

export class Reporter {
  readonly registry: Registry = new Registry();
  readonly #calls = this.#counter("calls_total", "Calls that LINE answered.", "route", "status");
  readonly #refusals = this.#counter("refusals_total", "Calls that the gateway answered itself.", "reason");
  readonly #trials = this.#counter("trial_refusals_total", "What the rules on trial would refuse.", "reason", "host");
  readonly #trialHosts = new Set<string>();
  readonly #onTrial = this.#gauge("trial", "1 while the message rules are on trial, and refuse nothing.");
  readonly #webhooks = this.#counter("webhooks_total", "Requests to the webhook listener.", "verdict");
  readonly #lateWebhooks = this.#counter("late_webhooks_total", "Genuine webhooks that took over 2 seconds.");
  readonly #renewalFailures = this.#counter("renewal_failures_total", "Failures to get a token.");
  readonly #dropped = this.#counter("output_dropped_lines_total", "Lines that no reader took.");
  readonly #signerUp = this.#gauge("signer_up", "1 if the signer answered the last question.");
  readonly #welcome = this.#gauge("welcome", "1 while the signer lets this client make calls.");
  /** Messages, on standard error. */
  readonly log: Logger = createLog(lossyOutput(process.stderr, (lines) => this.#dropped.inc(lines)));
  /** One line for each call and webhook, on standard output. */
  readonly #traffic = createLog(batched(lossyOutput(process.stdout, (lines) => this.#dropped.inc(lines))));
  #state: State = { name: "starting" };
  #isSignerUp = true;

  constructor() {
    // From zero, so that Prometheus sees the first one as an increase.
    for (const reason of Object.keys(REFUSAL_STATUS)) this.#refusals.inc({ reason }, 0);
    for (const verdict of WEBHOOK_VERDICTS) this.#webhooks.inc({ verdict }, 0);
  }

  #counter(name: string, help: string, ...labelNames: string[]): Counter {
    return new Counter({ name: `line_signer_gateway_${name}`, help, labelNames, registers: [this.registry] });
  }

  #gauge(name: string, help: string): Gauge {
    return new Gauge({ name: `line_signer_gateway_${name}`, help, registers: [this.registry] });
  }

  watchProcess(): void {
    collectDefaultMetrics({ register: this.registry, eventLoopMonitoringPrecision: 100 });
  }

  call(record: CallRecord, ms: number): void {
    const { route, verdict, status, callId, lineRequestId, mayBeSent, cause, breaches, isTrial } = record;
    const found = breaches?.length ? breaches.map(({ verdict, place, host }) => ({ verdict, place, host })) : undefined;
    for (const { verdict: reason, host = "" } of (isTrial && found) || []) {
      if (this.#trialHosts.size < MAX_TRIAL_HOSTS) this.#trialHosts.add(host);
      this.#trials.inc({ reason, host: this.#trialHosts.has(host) ? host : "other" });
    }
    if (verdict === "allowed") this.#calls.inc({ route, status });
    else this.#refusals.inc({ reason: verdict });
    this.#traffic.info({
      event: "call",
      route,
      verdict,
      status,
      callId,
      lineRequestId,
      mayBeSent: verdict === "allowed" ? undefined : mayBeSent,
      cause,
      place: isTrial ? undefined : found?.[0]?.place,
      host: isTrial ? undefined : found?.[0]?.host,
      trial: isTrial ? found : undefined,
      ms: Math.round(ms),
    });
  }

  webhook(verdict: (typeof WEBHOOK_VERDICTS)[number], status: number, ms: number, cause?: string): void {
    this.#webhooks.inc({ verdict });
    if (verdict !== "rejected" && ms > WEBHOOK_PATIENCE_MS) this.#lateWebhooks.inc();
    this.#traffic.info({ event: "webhook", verdict, status, cause, ms: Math.round(ms) });
  }

  unexpected(error: unknown): Refusal {
    this.log.error({ cause: toFailure(error).message }, "a call failed unexpectedly");
    return new Refusal("internal_error", "The gateway failed. Its messages give the cause.");
  }

  event(event: SignerEvent): void {
    if (event.type === "renewed") {
      this.log.info({ kind: event.kind, expiresIn: event.expiresIn }, "got a token");
      return;
    }
    if (event.type === "renewal_failed") this.#renewalFailures.inc();
    this.log.warn({ event: event.type, code: event.error.code, hint: event.error.hint }, event.error.problem);
  }

  /** Tells what has changed since the last call. */
  standing({ state, outage }: Standing): void {
    this.#signerUp.set(outage ? 0 : 1);
    this.#welcome.set(state.name === "welcome" ? 1 : 0);
    this.#onTrial.set(state.name === "welcome" && state.messageRules?.isTrial ? 1 : 0);
    if (outage && this.#isSignerUp) {
      const limit =
        state.name === "welcome" && state.rules.max_offline
          ? `for up to ${state.rules.max_offline} s`
          : "while the token lasts";
      const effect =
        state.name === "welcome" && !state.rules.record ? `the last rules stay ${limit}` : "no call is sent";
      this.log.warn({ cause: outage.problem, hint: outage.hint }, `the signer does not answer, so ${effect}`);
    }
    if (!outage && !this.#isSignerUp) this.log.info("the signer answers again");
    this.#isSignerUp = !outage;

    if (isDeepStrictEqual(state, this.#state)) return;
    this.#state = state;
    if (state.name === "welcome")
      this.log.info({ channelId: state.channelId, ...state.rules }, "these rules are in force");
    if (state.name === "shut_out") this.log.error({ cause: state.cause }, "shut out: no call is sent to LINE");
  }
}
