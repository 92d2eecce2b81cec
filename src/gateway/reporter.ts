/** The gateway's log and metrics. They hold no token or user ID, and of a message only the host of a link that is not listed. */
import { isDeepStrictEqual } from "node:util";
import type { Logger } from "pino";
import { Counter, collectDefaultMetrics, Gauge, Registry } from "prom-client";
import type { SignerEvent } from "../client/internal.js";
import type { Breach } from "../messages/rules.js";
import type { CallFacts } from "../shared/call-records.js";
import { toFailure } from "../shared/failure.js";
import { createLog, lossyOutput } from "../shared/service/output.js";
import type { Channels } from "./channels.js";
import { CallRefused, REFUSAL_STATUS, type RefusalReason } from "./refusal.js";
import type { Channel } from "./signer/channel.js";
import type { SignerPoller } from "./signer/poller.js";
import type { Allowed, ClientState } from "./signer/state.js";

/** What became of one call. Each step of its path fills in what it learns. */
export class CallReport {
  readonly began: number = performance.now();
  /** Undefined until the call has shown a channel's stand-in. */
  channel: Channel | undefined;
  /** The route's template, or for a route that is not in the table, the entry of `allow` that names it. */
  route: string | undefined;
  /** With `stand_in`, the gateway has answered for one of LINE's token endpoints. */
  verdict: "allowed" | "stand_in" | RefusalReason = "allowed";
  /** What the bot was told of a refusal. */
  refusalMessage: string | undefined;
  /** The bot only asked whether a body is valid, so a refusal costs no customer a message. */
  onlyValidates = false;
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

export interface WebhookOutcome {
  verdict: (typeof WEBHOOK_VERDICTS)[number];
  status: number;
  cause?: string;
}

/** The log has the message of these refusals, since many SDKs show only the status. Another may quote the body. */
const LOGGED_MESSAGES: string[] = ["bad_token", "not_allowed", "over_limit", "shut_out", "no_signer", "no_token"];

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
  readonly #standInCalls = this.#counter("stand_in_calls_total", "Token calls that the gateway answered.", "route");
  readonly #refusals = this.#counter("refusals_total", "Calls that the gateway refused.", "reason");
  readonly #validations = this.#counter("validation_refusals_total", "Refused calls that only validate.", "reason");
  readonly #trials = this.#counter("trial_refusals_total", "What the rules on trial would refuse.", "reason", "host");
  readonly #trialHosts = new Set<string>();
  readonly #onTrial = this.#gauge("trial", "1 while a message rule is on trial, and refuses nothing.");
  readonly #webhooks = this.#counter("webhooks_total", "Requests to the webhook listener.", "verdict");
  readonly #lateWebhooks = this.#counter("late_webhooks_total", "Genuine webhooks that took over 2 seconds.");
  readonly #renewalFailures = this.#counter("renewal_failures_total", "Failures to get a token.");
  readonly #dropped = this.#counter("output_dropped_lines_total", "Lines that no reader took.");
  readonly #signerUp = this.#gauge("signer_up", "1 if the signer answered the last question.");
  readonly #isAllowed = this.#gauge("welcome", "1 while the signer lets this client make calls.", "channel");
  readonly #isReady = this.#gauge("ready", "1 if a call could be sent at the last question.", "channel");
  readonly #expiry = this.#gauge("expiry_seconds", "Time left for the --tls-cert certificate.", "kind");
  readonly #lifetime = this.#gauge("lifetime_seconds", "The whole lifetime of that certificate.", "kind");
  /** Messages, on standard error. */
  readonly log: Logger = createLog(lossyOutput(process.stderr, (lines) => this.#dropped.inc(lines)));
  /** One line for each call and webhook, on standard output. */
  readonly #traffic = createLog((line) => this.#addLine(line));
  readonly #writeToStdout = lossyOutput(process.stdout, (lines) => this.#dropped.inc(lines));
  #unwritten = "";
  readonly #hasSeveralChannels: boolean;
  readonly #states = new Map<Channel, ClientState>();
  #isSignerUp = true;

  constructor(channels: string[]) {
    this.#hasSeveralChannels = channels.length > 1;
    // From zero, so that Prometheus sees the first one as an increase.
    for (const channel of [undefined, ...channels]) {
      const label = this.#label(channel);
      for (const reason of Object.keys(REFUSAL_STATUS)) this.#refusals.inc({ reason, ...label }, 0);
      for (const verdict of WEBHOOK_VERDICTS) this.#webhooks.inc({ verdict, ...label }, 0);
      for (const counter of [this.#lateWebhooks, this.#renewalFailures]) counter.inc(label, 0);
    }
    this.#dropped.inc(0);
  }

  /** For a series and a log line alike. With one channel, neither names it. */
  #label(channel: string | undefined): { channel?: string } {
    return this.#hasSeveralChannels && channel !== undefined ? { channel } : {};
  }

  #counter(name: string, help: string, ...labels: string[]): Counter {
    const labelNames = [...labels, "channel"];
    return new Counter({ name: `line_signer_gateway_${name}`, help, labelNames, registers: [this.registry] });
  }

  #gauge(name: string, help: string, ...labelNames: string[]): Gauge {
    return new Gauge({ name: `line_signer_gateway_${name}`, help, labelNames, registers: [this.registry] });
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
    const label = this.#label(report.channel?.name);
    if (verdict === "allowed") this.#calls.inc({ route, status, ...label });
    else if (verdict === "stand_in") this.#standInCalls.inc({ route, ...label });
    else if (report.onlyValidates) this.#validations.inc({ reason: verdict, ...label });
    else this.#refusals.inc({ reason: verdict, ...label });
    for (const each of report.trialBreaches) this.#countTrialBreach(each, label);
    // A breach's `reason` is fit for the log. Its `advice` may quote the message.
    const trial = report.trialBreaches.map(({ verdict, place, host, reason }) => ({
      verdict,
      place,
      host,
      advice: reason,
    }));
    this.#traffic.info({
      event: "call",
      channel: label.channel,
      route,
      verdict,
      status,
      callId: report.callId,
      lineRequestId: report.lineRequestId,
      mayBeSent: verdict === "allowed" ? undefined : report.mayBeSent,
      cause: report.cause,
      place: breach?.place,
      host: breach?.host,
      advice: LOGGED_MESSAGES.includes(verdict) ? report.refusalMessage : breach?.reason,
      trial: trial.length > 0 ? trial : undefined,
      ms: Math.round(performance.now() - report.began),
    });
  }

  #countTrialBreach({ verdict, host = "" }: Breach, label: object): void {
    if (this.#trialHosts.size < MAX_TRIAL_HOSTS) this.#trialHosts.add(host);
    this.#trials.inc({ reason: verdict, host: this.#trialHosts.has(host) ? host : "other", ...label });
  }

  webhook(channel: string | undefined, { verdict, status, cause }: WebhookOutcome, began: number): void {
    const ms = performance.now() - began;
    const label = this.#label(channel);
    this.#webhooks.inc({ verdict, ...label });
    if (verdict !== "rejected" && ms > WEBHOOK_PATIENCE_MS) this.#lateWebhooks.inc(label);
    this.#traffic.info({ event: "webhook", ...label, verdict, status, cause, ms: Math.round(ms) });
  }

  certificate(secondsLeft: number, lifetime: number): void {
    this.#expiry.set({ kind: "server" }, Math.round(secondsLeft));
    this.#lifetime.set({ kind: "server" }, lifetime);
  }

  unexpected(error: unknown): CallRefused {
    this.log.error({ cause: toFailure(error).message }, "a call failed unexpectedly");
    return new CallRefused("internal_error", "The gateway failed. Its messages give the cause.");
  }

  event(event: SignerEvent): void {
    const label = this.#label("channel" in event ? event.channel : undefined);
    if (event.type === "renewed") {
      this.log.info({ ...label, kind: event.kind, expiresIn: event.expiresIn }, "got a token");
      return;
    }
    if (event.type === "renewal_failed") this.#renewalFailures.inc(label);
    const { code, hint, problem } = event.error;
    this.log.warn({ event: event.type, ...label, code, hint }, problem);
  }

  /** Sets the gauges, and logs what has changed since the last poll. */
  signerStatus({ outage }: SignerPoller, channels: Channels): void {
    const { allowed } = channels.any.status;
    this.#signerUp.set(outage ? 0 : 1);
    this.#onTrial.set(allowed?.messageRules?.isTrial ? 1 : 0);
    if (outage && this.#isSignerUp) {
      const { problem: cause, hint } = outage;
      this.log.warn({ cause, hint }, `the signer does not answer, so ${describeOutage(allowed)}`);
    }
    if (!outage && !this.#isSignerUp) this.log.info("the signer answers again");
    this.#isSignerUp = !outage;
    for (const channel of channels.all) this.#channelStatus(channel);
  }

  #channelStatus(channel: Channel): void {
    const { state, allowed } = channel.status;
    const label = this.#label(channel.name);
    this.#isAllowed.set(label, allowed ? 1 : 0);
    this.#isReady.set(label, channel.whyNotReady() ? 0 : 1);
    if (isDeepStrictEqual(state, this.#states.get(channel))) return;
    this.#states.set(channel, state);
    if (allowed)
      this.log.info({ ...label, channelId: allowed.channelId, ...allowed.rules }, "these rules are in force");
    if (state.name === "shut_out")
      this.log.error({ ...label, cause: state.cause }, "shut out: no call is sent to LINE");
  }
}
