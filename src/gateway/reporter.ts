/** The gateway's log and metrics. They hold no token or user ID, and of a message only the host of a link that is not listed. */
import { isDeepStrictEqual } from "node:util";
import type { Logger } from "pino";
import { Counter, collectDefaultMetrics, Gauge, Registry } from "prom-client";
import type { SignerEvent } from "../client/internal.js";
import type { CallFacts } from "../shared/call-records.js";
import { toFailure } from "../shared/failure.js";
import { createLog, lossyOutput } from "../shared/service/output.js";
import type { Breach } from "./policy/message-rules.js";
import { CallRefused, REFUSAL_STATUS, type RefusalReason } from "./refusal.js";
import type { Allowed, ClientState } from "./signer/state.js";
import type { SignerStatus } from "./signer/status.js";

/** What became of one call. Each step of its path fills in what it learns. */
export class CallReport {
  readonly began: number = performance.now();
  /** The route's template, or for a route that is not in the table, the entry of `allow` that names it. */
  route: string | undefined;
  verdict: "allowed" | RefusalReason = "allowed";
  status = 0;
  /** By this, the signer's record of it can be found. */
  callId: string | undefined;
  lineRequestId: string | undefined;
  /** Some of the call has left for LINE. */
  mayBeSent = false;
  /** LINE did nothing with it, since it had accepted an earlier call with the same retry key. */
  isDuplicate = false;
  /** Whom it is for. That goes into the record of a refusal, and never into the gateway's log. */
  facts: CallFacts | undefined;
  /** Why a connection to LINE failed, also if the repeat then succeeded, or why the answer was cut. */
  cause: string | undefined;

  /** A try has failed in such a way that LINE may have got it. */
  get hasDoubtfulTry(): boolean {
    return this.cause !== undefined;
  }

  /** The breach of a message rule that stopped it. */
  breach: Breach | undefined;
  /** Those that would have stopped it, if the rules were not on trial. */
  trialBreaches: Breach[] = [];
}

/** LINE gives up on a webhook after this long. */
const WEBHOOK_PATIENCE_MS = 2000;

/** The bot chooses the hosts, so only so many get a series of their own. */
const MAX_TRIAL_HOSTS = 100;

const WEBHOOK_VERDICTS = ["forwarded", "rejected", "no_record", "bot_unreachable"] as const;

/** A write for each call would cost a system call each, and to a file Node waits for it. */
const WRITE_EVERY_MS = 20;

function describeOutage(allowed: Allowed | undefined): string {
  if (!allowed || allowed.rules.record) return "no call is sent";
  const seconds = allowed.rules.max_offline;
  return `the last rules stay ${seconds ? `for up to ${seconds} s` : "while the token lasts"}`;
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
  readonly #isAllowed = this.#gauge("welcome", "1 while the signer lets this client make calls.");
  /** Messages, on standard error. */
  readonly log: Logger = createLog(lossyOutput(process.stderr, (lines) => this.#dropped.inc(lines)));
  /** One line for each call and webhook, on standard output. */
  readonly #traffic = createLog((line) => this.#addLine(line));
  readonly #writeToStdout = lossyOutput(process.stdout, (lines) => this.#dropped.inc(lines));
  #unwritten = "";
  #state: ClientState = { name: "starting" };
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

  #addLine(line: string): void {
    if (this.#unwritten === "") setTimeout(() => this.flush(), WRITE_EVERY_MS);
    this.#unwritten += line;
  }

  flush(): void {
    if (this.#unwritten !== "") this.#writeToStdout(this.#unwritten);
    this.#unwritten = "";
  }

  watchProcess(): void {
    collectDefaultMetrics({ register: this.registry, eventLoopMonitoringPrecision: 100 });
  }

  call(report: CallReport): void {
    const { route = "unknown", verdict, status, breach } = report;
    if (verdict === "allowed") this.#calls.inc({ route, status });
    else this.#refusals.inc({ reason: verdict });
    for (const each of report.trialBreaches) this.#countTrialBreach(each);
    // Without the advice, which may quote a link.
    const trial = report.trialBreaches.map(({ verdict, place, host }) => ({ verdict, place, host }));
    this.#traffic.info({
      event: "call",
      route,
      verdict,
      status,
      callId: report.callId,
      lineRequestId: report.lineRequestId,
      mayBeSent: verdict === "allowed" ? undefined : report.mayBeSent,
      cause: report.cause,
      place: breach?.place,
      host: breach?.host,
      trial: trial.length > 0 ? trial : undefined,
      ms: Math.round(performance.now() - report.began),
    });
  }

  #countTrialBreach({ verdict, host = "" }: Breach): void {
    if (this.#trialHosts.size < MAX_TRIAL_HOSTS) this.#trialHosts.add(host);
    this.#trials.inc({ reason: verdict, host: this.#trialHosts.has(host) ? host : "other" });
  }

  webhook(verdict: (typeof WEBHOOK_VERDICTS)[number], status: number, began: number, cause?: string): void {
    const ms = performance.now() - began;
    this.#webhooks.inc({ verdict });
    if (verdict !== "rejected" && ms > WEBHOOK_PATIENCE_MS) this.#lateWebhooks.inc();
    this.#traffic.info({ event: "webhook", verdict, status, cause, ms: Math.round(ms) });
  }

  unexpected(error: unknown): CallRefused {
    this.log.error({ cause: toFailure(error).message }, "a call failed unexpectedly");
    return new CallRefused("internal_error", "The gateway failed. Its messages give the cause.");
  }

  event(event: SignerEvent): void {
    if (event.type === "renewed") {
      this.log.info({ kind: event.kind, expiresIn: event.expiresIn }, "got a token");
      return;
    }
    if (event.type === "renewal_failed") this.#renewalFailures.inc();
    this.log.warn({ event: event.type, code: event.error.code, hint: event.error.hint }, event.error.problem);
  }

  /** Sets the gauges, and logs what has changed since the last poll. */
  signerStatus({ state, allowed, outage }: SignerStatus): void {
    this.#signerUp.set(outage ? 0 : 1);
    this.#isAllowed.set(allowed ? 1 : 0);
    this.#onTrial.set(allowed?.messageRules?.isTrial ? 1 : 0);
    if (outage && this.#isSignerUp) {
      const { problem: cause, hint } = outage;
      this.log.warn({ cause, hint }, `the signer does not answer, so ${describeOutage(allowed)}`);
    }
    if (!outage && !this.#isSignerUp) this.log.info("the signer answers again");
    this.#isSignerUp = !outage;

    if (isDeepStrictEqual(state, this.#state)) return;
    this.#state = state;
    if (allowed) this.log.info({ channelId: allowed.channelId, ...allowed.rules }, "these rules are in force");
    if (state.name === "shut_out") this.log.error({ cause: state.cause }, "shut out: no call is sent to LINE");
  }
}
