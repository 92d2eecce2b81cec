/** A call's path from the bot to LINE. Each step lets it pass, or throws `CallRefused`. */
import { randomUUID } from "node:crypto";
import { Budgets, listCharges } from "../shared/budgets.js";
import type { CallFacts } from "../shared/call-records.js";
import type { InboundRequest } from "./inbound/admission.js";
import { BodyReader } from "./inbound/body.js";
import type { StandIns } from "./inbound/stand-ins.js";
import type { OutboundCall } from "./line/exchange.js";
import type { Upstream } from "./line/upstream.js";
import { Permit } from "./policy/permit.js";
import { listRuleNames, parseCall } from "./policy/rules.js";
import { Screening } from "./policy/screening.js";
import { CallRefused, overLimit, overloaded, REFUSAL_STATUS, RulesChanged } from "./refusal.js";
import { CallReport, type Reporter } from "./reporter.js";
import type { Channel } from "./signer/channel.js";

/** What one judging of a call has added to this process's counts. The signer counts a call once, however often judged. */
interface Count {
  giveBack(): void;
}

const NOT_COUNTED_HERE: Count = { giveBack() {} };

/** In the shape of LINE's errors, so that an SDK shows the message. */
function sendRefusal({ request, response }: InboundRequest, { reason, message, retryAfter }: CallRefused): void {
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

export class Calls {
  readonly #channel: Channel;
  readonly #standIns: StandIns;
  readonly #upstream: Upstream;
  readonly #reporter: Reporter;
  readonly #bodies = new BodyReader();
  readonly #screening = new Screening();
  readonly #budgets = new Budgets();

  constructor(channel: Channel, standIns: StandIns, upstream: Upstream, reporter: Reporter) {
    this.#channel = channel;
    this.#standIns = standIns;
    this.#upstream = upstream;
    this.#reporter = reporter;
  }

  /** Never rejects. The bot gets LINE's answer or a refusal, and the log gets one line. */
  async handle(inbound: InboundRequest): Promise<void> {
    const report = new CallReport();
    try {
      await this.#forward(inbound, report);
      if (report.isDuplicate) this.#channel.recording.giveBack(report);
    } catch (error) {
      const refusal = error instanceof CallRefused ? error : this.#reporter.unexpected(error);
      report.verdict = refusal.reason;
      report.status = REFUSAL_STATUS[refusal.reason];
      sendRefusal(inbound, refusal);
      if (!report.mayBeSent) {
        this.#channel.recording.giveBack(report);
        this.#channel.recording.noteRefusal(report);
      }
    }
    this.#reporter.call(report);
  }

  /** No body is read until the route, the stand-in token and `allow` have passed. */
  async #forward(inbound: InboundRequest, report: CallReport): Promise<void> {
    const { method = "", url = "", headers } = inbound.request;
    const call = parseCall(method, url);
    report.route = call.route?.template;
    if (!this.#standIns.accepts(headers.authorization)) {
      throw new CallRefused("bad_token", "Authentication failed. Use the token in the gateway's --bot-env file.");
    }
    const permit = new Permit(this.#channel.status, call);
    report.route ??= permit.allowEntry;
    if (inbound.isOverLimit) throw overloaded("calls");

    const tokens = this.#channel.tokens(permit.allowed.channelId);
    const body = await this.#bodies.read(inbound);
    try {
      await this.#sendUnderCurrentRules({ inbound, call, permit, body, tokens, report });
    } finally {
      this.#bodies.release(body);
    }
  }

  /**
   * A call can wait at each step. If the message rules change or `record` is turned on before any of it has left, it is
   * judged again. A change of the limits alone does not count it again.
   */
  async #sendUnderCurrentRules(outbound: OutboundCall): Promise<void> {
    const { permit, body, report } = outbound;
    while (true) {
      try {
        return await this.#judgeAndSend({ ...outbound, permit: permit.renew() });
      } catch (error) {
        const mayJudgeAgain = error instanceof RulesChanged && !report.mayBeSent && !body.rest;
        if (!mayJudgeAgain) throw error;
      }
    }
  }

  /** The message rules; then the limits and the record; then LINE. */
  async #judgeAndSend(outbound: OutboundCall): Promise<void> {
    const { call, permit, report } = outbound;
    const { body, facts } = await this.#screening.screen(permit.allowed, call, outbound.body, report);
    report.facts = facts;
    const count = await this.#countAndRecord(outbound, facts);
    try {
      await this.#upstream.send({ ...outbound, body });
      if (report.isDuplicate) count.giveBack();
    } catch (error) {
      if (!report.mayBeSent) count.giveBack();
      throw error;
    }
  }

  /** With `record`, the signer counts the call as it records it. Otherwise this process counts it. */
  async #countAndRecord({ call, permit, report }: OutboundCall, facts: CallFacts): Promise<Count> {
    const { rules, channelId } = permit.allowed;
    const route = call.route?.template ?? permit.allowEntry;
    const counted = { route, names: listRuleNames(rules, call), aside: call.route?.isExemptFromGroupLimit, ...facts };
    if (rules.record) {
      report.callId ??= randomUUID();
      await this.#channel.recording.recordCall(channelId, { kind: "call", id: report.callId, ...counted });
      return NOT_COUNTED_HERE;
    }
    const taken = this.#budgets.take("", listCharges(rules.all_limits ?? rules.limits, counted), performance.now());
    if (!taken.ok) throw overLimit(taken.excess);
    return taken;
  }
}
