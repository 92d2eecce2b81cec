/**
 * The calls that need no stand-in token in their header: the token endpoints, and the group `login`. Anybody who reaches
 * the gateway can make them, so they have bounds of their own. No real token is in reach here.
 */
import { Budgets, listCharges } from "../shared/budgets.js";
import type { Channels } from "./channels.js";
import type { InboundRequest } from "./inbound/admission.js";
import { sendAnswer } from "./inbound/answer.js";
import { type Body, BodyReader } from "./inbound/body.js";
import { GATEWAY_LIMITS } from "./limits.js";
import type { OutboundCall } from "./line/exchange.js";
import type { Upstream } from "./line/upstream.js";
import { readFields } from "./policy/login.js";
import { Permit } from "./policy/permit.js";
import { type Call, isLogin, listRuleNames } from "./policy/rules.js";
import { CallRefused, overLimit, overloaded } from "./refusal.js";
import type { CallReport } from "./reporter.js";
import { findTokenEndpoint } from "./token-endpoints.js";

export const isOpenCall = (call: Call): boolean => isLogin(call) || findTokenEndpoint(call) !== undefined;

/** A token, or the ID and the secret of `Basic`. */
function listCredentials(authorization = ""): string[] {
  const value = authorization.split(/\s/).at(-1) ?? "";
  return [value, ...Buffer.from(value, "base64").toString().split(":")];
}

export class OpenCalls {
  readonly #channels: Channels;
  readonly #upstream: Upstream;
  readonly #bodies = new BodyReader();
  /** Also with `record`, since the signer hears of no Login call that passes. */
  readonly #budgets = new Budgets();
  /** Those whose bodies are still coming. The oldest is first. */
  readonly #arriving = new Set<InboundRequest>();

  constructor(channels: Channels, upstream: Upstream) {
    this.#channels = channels;
    this.#upstream = upstream;
  }

  /** Resolves once the caller has its answer, or throws `CallRefused`. */
  async serve(inbound: InboundRequest, call: Call, report: CallReport): Promise<void> {
    const endpoint = findTokenEndpoint(call);
    report.route ??= endpoint?.route;
    if (inbound.isOverLimit) throw overloaded("calls");
    const body = await this.#readBody(inbound);
    const fields = readFields(call, body);
    // LINE Login has two of the token endpoints too.
    const isForLine = isLogin(call) && !this.#channels.byStandInToken(fields.get("access_token"));
    if (endpoint && !isForLine) {
      const { channel, reply } = endpoint.answer(this.#channels, fields);
      report.channel = channel;
      report.verdict = "stand_in";
      report.status = 200;
      sendAnswer(inbound.response, report.status, reply);
      return;
    }
    const permit = new Permit(this.#channels.any.status, call);
    this.#refuseStandIns([...fields.values(), ...listCredentials(inbound.request.headers.authorization)]);
    return this.#countAndSend({ inbound, call, permit, body, tokens: undefined, report });
  }

  /** At the limit the slowest is cut off, and not the newest, so that slow callers keep no bot from its token. */
  async #readBody(inbound: InboundRequest): Promise<Body> {
    const [slowest] = this.#arriving;
    if (slowest && this.#arriving.size >= GATEWAY_LIMITS.openCalls) {
      this.#arriving.delete(slowest);
      slowest.request.socket.destroy();
    }
    this.#arriving.add(inbound);
    try {
      return await this.#bodies.readSmall(inbound);
    } finally {
      this.#arriving.delete(inbound);
    }
  }

  #refuseStandIns(given: string[]): void {
    // A value that was read from a file often keeps its line end.
    const values = given.map((value) => value.trim());
    for (const { standIns } of this.#channels.all) {
      if (!values.some((value) => standIns.isToken(value) || standIns.isSecret(value))) continue;
      const advice = "Give a Login call the Login channel's own credentials, or the user's token.";
      throw new CallRefused("bad_token", `This call holds a stand-in, which never goes to LINE. ${advice}`);
    }
  }

  async #countAndSend(outbound: OutboundCall): Promise<void> {
    const { call, permit, report } = outbound;
    const { rules } = permit.allowed;
    const counted = { route: permit.allowEntry, names: listRuleNames(rules, call), to: [] };
    const taken = this.#budgets.take("", listCharges(rules.all_limits ?? rules.limits, counted), performance.now());
    if (!taken.ok) throw overLimit(taken.excess);
    try {
      await this.#upstream.send(outbound);
    } catch (error) {
      if (!report.mayBeSent) taken.giveBack();
      throw error;
    }
  }
}
