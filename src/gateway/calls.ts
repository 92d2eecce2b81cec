/** A call's path from the bot to LINE. Each step lets it pass, or throws `CallRefused`. */
import { randomUUID } from "node:crypto";
import { Budgets, listCharges } from "../shared/budgets.js";
import type { CallFacts } from "../shared/call-records.js";
import type { Channels } from "./channels.js";
import type { InboundRequest } from "./inbound/admission.js";
import { sendAnswer } from "./inbound/answer.js";
import { BodyReader } from "./inbound/body.js";
import type { OutboundCall } from "./line/exchange.js";
import type { Upstream } from "./line/upstream.js";
import { isOpenCall, OpenCalls } from "./open-calls.js";
import { Permit } from "./policy/permit.js";
import { type Call, listRuleNames, parseCall } from "./policy/rules.js";
import type { Screening } from "./policy/screening.js";
import { CallRefused, overLimit, overloaded, RulesChanged } from "./refusal.js";
import { CallReport, type Reporter } from "./reporter.js";
import type { Recording } from "./signer/recording.js";

/** What one judging of a call has added to this process's counts. The signer counts a call once, however often judged. */
interface Count {
  giveBack(): void;
}

const NOT_COUNTED_HERE: Count = { giveBack() {} };

function sendRefusal({ request, response }: InboundRequest, refusal: CallRefused, report: CallReport): void {
  const { status, reply } = refusal.toAnswer();
  report.verdict = refusal.reason;
  report.status = status;
  report.refusalMessage = refusal.message;
  request.resume();
  if (response.headersSent) {
    response.destroy();
    return;
  }
  if (refusal.retryAfter) response.setHeader("retry-after", refusal.retryAfter);
  sendAnswer(response, status, reply);
}

const readBearer = (authorization = ""): string | undefined => /^Bearer +(\S+)$/i.exec(authorization)?.[1];

export class Calls {
  readonly #channels: Channels;
  readonly #upstream: Upstream;
  readonly #screening: Screening;
  readonly #reporter: Reporter;
  readonly #openCalls: OpenCalls;
  readonly #bodies = new BodyReader();
  /** For all channels together, as the signer counts with `record`. */
  readonly #budgets = new Budgets();

  constructor(channels: Channels, upstream: Upstream, screening: Screening, reporter: Reporter) {
    this.#channels = channels;
    this.#upstream = upstream;
    this.#screening = screening;
    this.#reporter = reporter;
    this.#openCalls = new OpenCalls(channels, upstream);
  }

  /** Never rejects. The bot gets an answer or a refusal, and the log gets one line. */
  async handle(inbound: InboundRequest): Promise<void> {
    const report = new CallReport();
    try {
      const { method = "", url = "", headers } = inbound.request;
      report.channel = this.#channels.byStandInToken(readBearer(headers.authorization));
      const call = parseCall(method, url);
      report.route = call.route?.template;
      if (isOpenCall(call)) await this.#openCalls.serve(inbound, call, report);
      else await this.#forward(inbound, call, report);
    } catch (error) {
      sendRefusal(inbound, error instanceof CallRefused ? error : this.#reporter.unexpected(error), report);
      if (!report.mayBeSent) {
        const { recording } = report.channel ?? this.#channels.any;
        recording.giveBack(report);
        recording.noteRefusal(report);
      }
    }
    this.#reporter.call(report);
  }

  /** No body is read until the stand-in token and `allow` have passed. */
  async #forward(inbound: InboundRequest, call: Call, report: CallReport): Promise<void> {
    const { channel } = report;
    if (!channel) {
      throw new CallRefused("bad_token", "Authentication failed. Use the token in the gateway's --bot-env file.");
    }
    report.onlyValidates = call.route?.onlyValidates === true;
    const permit = new Permit(channel.status, call);
    report.route ??= permit.allowEntry;
    if (inbound.isOverLimit) throw overloaded("calls");

    const tokens = channel.tokens(permit.allowed.channelId);
    const body = await this.#bodies.read(inbound);
    try {
      await this.#sendUnderCurrentRules({ inbound, call, permit, body, tokens, report }, channel.recording);
      if (report.isDuplicate) channel.recording.giveBack(report);
    } finally {
      this.#bodies.release(body);
    }
  }

  /**
   * A call can wait at each step. If the message rules change or `record` is turned on before any of it has left, it is
   * judged again. A change of the limits alone does not count it again.
   */
  async #sendUnderCurrentRules(outbound: OutboundCall, recording: Recording): Promise<void> {
    const { permit, body, report } = outbound;
    while (true) {
      try {
        return await this.#judgeAndSend({ ...outbound, permit: permit.renew() }, recording);
      } catch (error) {
        const mayJudgeAgain = error instanceof RulesChanged && !report.mayBeSent && !body.rest;
        if (!mayJudgeAgain) throw error;
      }
    }
  }

  /** The message rules; then the limits and the record; then LINE. */
  async #judgeAndSend(outbound: OutboundCall, recording: Recording): Promise<void> {
    const { call, permit, report } = outbound;
    const { body, facts } = await this.#screening.screen(permit.allowed, call, outbound.body, report);
    report.facts = facts;
    const count = await this.#countAndRecord(outbound, facts, recording);
    try {
      await this.#upstream.send({ ...outbound, body });
      if (report.isDuplicate) count.giveBack();
    } catch (error) {
      if (!report.mayBeSent) count.giveBack();
      throw error;
    }
  }

  /** With `record`, the signer counts the call as it records it. Otherwise this process counts it. */
  async #countAndRecord(
    { call, permit, report }: OutboundCall,
    facts: CallFacts,
    recording: Recording,
  ): Promise<Count> {
    const { rules, channelId } = permit.allowed;
    const route = call.route?.template ?? permit.allowEntry;
    const counted = { route, names: listRuleNames(rules, call), aside: call.route?.isExemptFromGroupLimit, ...facts };
    if (rules.record) {
      report.callId ??= randomUUID();
      await recording.recordCall(channelId, { kind: "call", id: report.callId, ...counted });
      return NOT_COUNTED_HERE;
    }
    const taken = this.#budgets.take("", listCharges(rules.all_limits ?? rules.limits, counted), performance.now());
    if (!taken.ok) throw overLimit(taken.excess);
    return taken;
  }
}
