/** Sends a call to LINE with the real token. It repeats one only where that cannot send a message twice. */
import type { IncomingMessage } from "node:http";
import type { Readable } from "node:stream";
import type { Dispatcher } from "undici";
import type { SignerError, TokenCache } from "../../client/internal.js";
import { Semaphore } from "../../shared/semaphore.js";
import type { Visit } from "../inbound/admission.js";
import { type Body, slicesOf } from "../inbound/body.js";
import { GATEWAY_LIMITS } from "../limits.js";
import { type Call, isRepeatable, originOf } from "../policy/rules.js";
import { hungUp, overloaded, Refusal } from "../refusal.js";
import type { CallRecord } from "../reporter.js";
import type { Standing } from "../signer/standing.js";
import { dispatcherVia, type EgressProxy, isTimeout } from "./egress.js";
import { Exchange, type Outcome, pickHeaders } from "./exchange.js";

export interface Sending {
  visit: Visit;
  record: CallRecord;
  call: Call;
  body: Body;
  tokens: TokenCache;
  /** Throws once the call is no longer allowed. */
  recheck(): void;
}

const REQUEST_HEADERS = [
  "accept",
  "accept-encoding",
  "content-type",
  "range",
  "user-agent",
  "x-line-delivery-tag",
  "x-line-retry-key",
];

/** How a connection fails that LINE closed just as it was used again. */
const CLOSED = ["UND_ERR_SOCKET", "ECONNRESET", "EPIPE"];

function failure(code: string, { mayBeSent }: CallRecord): Refusal {
  const doubt = mayBeSent
    ? "A message may have been sent, so repeat it only with its X-Line-Retry-Key."
    : "Nothing was sent.";
  if (isTimeout(code)) return new Refusal("line_timed_out", `LINE did not answer in time (${code}). ${doubt}`);
  return new Refusal("line_unreachable", `The connection to LINE failed (${code}). ${doubt}`);
}

function noToken({ problem, code }: SignerError): never {
  throw new Refusal("no_token", `There is no valid token, so nothing was sent: ${problem} [${code}].`);
}

/** LINE's answer may be large. These have turns of their own, so that unread ones hold up no message. */
const isDownload = ({ method, route }: Call): boolean => method === "GET" && !route?.groups.includes("profile");

/** An answer that the bot does not read stays in memory, so a large one keeps its turn. */
function giveBackOnceRead(turns: Semaphore, visit: Visit): void {
  const { request, response } = visit;
  if (response.writableLength <= GATEWAY_LIMITS.smallBytes || request.socket.destroyed) {
    turns.giveBack();
    return;
  }
  const read = new Promise<void>((resolve) => {
    visit.onHangUp = resolve;
    response.once("finish", resolve);
  });
  void read.then(() => turns.giveBack());
}

export class Upstream {
  readonly #origin: string;
  readonly #standing: Standing;
  readonly #dispatcher: Dispatcher;
  readonly #calls = new Semaphore(GATEWAY_LIMITS.atLine, GATEWAY_LIMITS.turnMs);
  readonly #downloads = new Semaphore(GATEWAY_LIMITS.downloads, GATEWAY_LIMITS.turnMs);
  readonly #underWay: { exchange: Exchange; sending: Sending }[] = [];

  constructor(origin: string, proxy: EgressProxy | undefined, standing: Standing) {
    this.#origin = origin;
    this.#standing = standing;
    this.#dispatcher = dispatcherVia(proxy, GATEWAY_LIMITS.atLine + GATEWAY_LIMITS.downloads);
  }

  /** Resolves once the bot has LINE's answer. A redirect is an answer like any other. */
  async send(sending: Sending): Promise<void> {
    const { tokens, call, body, visit, record } = sending;
    const turns = isDownload(call) ? this.#downloads : this.#calls;
    if (!(await turns.take())) throw overloaded(isDownload(call) ? "downloads" : "calls at LINE");
    try {
      const token = await tokens.get().catch(noToken);
      let outcome = await this.#sendWith(sending, token);
      if (outcome.name === "unauthorized") {
        // LINE did nothing with this try, so the call can be repeated, unless its body has streamed.
        record.mayBeSent = record.cause !== undefined;
        tokens.invalidate(token);
        const fresh = body.rest ? token : await tokens.get().catch(() => token);
        if (fresh !== token) outcome = await this.#sendWith(sending, fresh);
        if (fresh !== token && outcome.name === "unauthorized") tokens.pauseInvalidation();
      }
      if (outcome.name === "unauthorized") visit.response.writeHead(401, outcome.headers).end(outcome.body);
      // Whatever stopped the repeat, the bot must hear that an earlier try may have arrived.
      if (outcome.name === "refused") throw record.cause ? failure(record.cause, record) : outcome.refusal;
      if (outcome.name !== "failed") return;
      record.cause = outcome.code;
      throw failure(outcome.code, record);
    } finally {
      giveBackOnceRead(turns, visit);
    }
  }

  async #sendWith(sending: Sending, token: string): Promise<Outcome> {
    const { call, body, visit, record } = sending;
    const outcome = await this.#try(sending, token);
    if (outcome.name !== "failed" || !CLOSED.includes(outcome.code) || record.cause) return outcome;
    if (body.rest || !isRepeatable(call, visit.request.headers)) return outcome;
    record.cause = outcome.code;
    return this.#try(sending, token);
  }

  async #try(sending: Sending, token: string): Promise<Outcome> {
    const { visit, record, call, body, recheck } = sending;
    const standing = this.#standing;
    const check = (): void => {
      recheck();
      if (visit.request.socket.destroyed) throw hungUp();
      if (standing.isStale) throw overloaded("calls");
    };
    if (standing.isStale) await standing.untilFresh();
    try {
      check();
    } catch (refusal) {
      return { name: "refused", refusal: refusal as Refusal };
    }

    const headers = pickHeaders(
      visit.request.headers,
      body.rest ? [...REQUEST_HEADERS, "content-length"] : REQUEST_HEADERS,
    );
    const isSliced = !body.rest && body.held.length > GATEWAY_LIMITS.smallBytes;
    if (isSliced) headers["content-length"] = String(body.held.length);
    if (body.type) headers["content-type"] = body.type;
    headers.authorization = `Bearer ${token}`;
    const pieces = body.rest ? this.#upload(body.held, body.rest, recheck) : isSliced && slicesOf(body.held);
    // undici takes any iterable, although its types do not say so.
    const content = pieces ? (pieces as unknown as Readable) : body.held;
    return new Promise((resolve) => {
      const exchange: Exchange = new Exchange(visit, record, check, (outcome) => {
        const index = this.#underWay.findIndex((each) => each.exchange === exchange);
        if (index >= 0) this.#underWay.splice(index, 1);
        resolve(outcome);
      });
      this.#underWay.push({ exchange, sending });
      const origin = originOf(call, this.#origin);
      this.#dispatcher.dispatch({ origin, method: call.method, path: call.target, headers, body: content }, exchange);
    });
  }

  /** Each piece is checked, or a bot could hold back the end of an upload until after its revocation. */
  async *#upload(held: Buffer, rest: IncomingMessage, recheck: () => void): AsyncGenerator<Buffer> {
    const allow = async (): Promise<void> => {
      if (this.#standing.isStale) await this.#standing.untilFresh();
      recheck();
    };
    try {
      yield* slicesOf(held);
      for await (const piece of rest.iterator({ destroyOnReturn: false })) {
        await allow();
        yield* slicesOf(piece);
      }
      await allow();
    } catch (error) {
      throw error instanceof Refusal ? error : hungUp();
    } finally {
      // LINE may answer before the upload ends. The bot must still be able to finish it, and to read that answer.
      rest.resume();
    }
  }

  /** Ends each call that has not wholly left, and is no longer allowed. It would not be sent, but the bot waits. */
  stopRefused(): void {
    for (const { exchange, sending } of [...this.#underWay]) {
      const { recheck, body } = sending;
      if (exchange.hasStarted && (!body.rest || body.rest.readableEnded)) continue;
      try {
        recheck();
      } catch (refusal) {
        exchange.stop(refusal as Refusal);
      }
    }
  }

  close(): Promise<void> {
    return this.#dispatcher.destroy();
  }
}
