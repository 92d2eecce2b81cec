/** One channel's current token, and when to renew it. */
import { bindClient } from "./bind.js";
import { closedError, SignerError } from "./error.js";
import type { Report } from "./events.js";
import { type IssuedToken, TOKEN_LIMIT_HINT, type TokenKind } from "./exchange.js";
import { type Stopwatch, startStopwatch } from "./stopwatch.js";

export interface TokenSource {
  /** A valid access token. Cheap: call it for each request, and keep no copy. */
  get(): Promise<string>;
  /** Says that LINE answered 401 to this token. If it is still the current one, the next `get` renews. */
  invalidate(token: string): void;
  /** Wraps a client whose methods are asynchronous, so that each call uses a valid token. */
  bind<Client extends object>(factory: (token: string) => Client): Client;
}

/** A token in use. Its times are readings of `age`. */
interface Lease {
  token: IssuedToken;
  age: Stopwatch;
  renewAt: number;
  usableUntil: number;
}

/** The wait after a failed renewal. Its times are readings of `age`. */
interface Backoff {
  error: SignerError;
  /** Failures in a row. */
  count: number;
  age: Stopwatch;
  /** When to try again in the background. */
  retryAt: number;
  /** When a caller who has no token may try again. Until then it gets `error`. */
  holdUntil: number;
}

const MAX_BACKOFF_MS = 60_000;
/** From this many failures in a row, callers who have no token are held back too, for MAX_HOLD_MS at most. */
const FAILURES_BEFORE_HOLD = 3;
const MAX_HOLD_MS = 5000;
/** A token is withheld this long before its end, so that it outlives the request that carries it. */
const MAX_MARGIN_MS = 30_000;
/** Timers overflow at 25 days, and stand still while a host is suspended. */
const MAX_SLEEP_MS = 60_000;
/** A v2.1 token that was dropped after a 401 may still fill one of the 30 places that the channel's bots share. */
const MAX_DROPPED = 2;
/** Some calls get 401 with any token. For this long after a sign of that, a 401 drops no token. */
const PAUSE_MS = 60_000;
/** So many dropped tokens within that time are such a sign too. */
const DROPS_BEFORE_PAUSE = 3;

function startLease(token: IssuedToken, age: Stopwatch): Lease {
  const life = token.expiresIn * 1000;
  // At a random point, so that bots which started together do not renew together.
  const renewAt = life * (0.7 + 0.1 * Math.random());
  return { token, age, renewAt, usableUntil: life - Math.min(life / 10, MAX_MARGIN_MS) };
}

function startBackoff(error: SignerError, count: number): Backoff {
  const asked = (error.retryAfter ?? 0) * 1000;
  const wait = Math.min(500 * 2 ** count, MAX_BACKOFF_MS) * (0.5 + 0.5 * Math.random());
  const hold = count < FAILURES_BEFORE_HOLD ? 0 : Math.min(wait, MAX_HOLD_MS);
  return { error, count, age: startStopwatch(), retryAt: asked + wait, holdUntil: Math.max(asked, hold) };
}

function isTemporary({ code, status = 500 }: SignerError): boolean {
  return status >= 500 && ["signer_unreachable", "line_unreachable", "line_unavailable"].includes(code);
}

function isUsable(lease: Lease): boolean {
  return lease.age() < lease.usableUntil;
}

export class TokenCache implements TokenSource {
  readonly #channel: string;
  readonly #kind: TokenKind;
  readonly #issue: (kind: TokenKind) => Promise<IssuedToken>;
  readonly #report: Report;
  #lease: Lease | undefined;
  #backoff: Backoff | undefined;
  /** The v2.1 tokens that were dropped after a 401, and may still be valid at LINE. */
  #droppedLeases: Lease[] = [];
  /** The time since each recent drop, of either kind of token. */
  #sinceDrops: Stopwatch[] = [];
  #sincePause: Stopwatch | undefined;
  #renewal: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(channel: string, kind: TokenKind, issue: (kind: TokenKind) => Promise<IssuedToken>, report: Report) {
    this.#channel = channel;
    this.#kind = kind;
    this.#issue = issue;
    this.#report = report;
  }

  async get(): Promise<string> {
    for (let tries = 0; ; tries++) {
      if (this.#closed) throw closedError();
      const lease = this.#lease;
      if (lease && isUsable(lease)) {
        if (this.#msUntilRenewal() <= 0) void this.#renew();
        return lease.token.value;
      }
      const backoff = this.#backoff;
      if (backoff) {
        // The first try may have begun before a freeze, or on a dead connection, so a temporary fault gets a second.
        const mayTry = tries === 0 || (tries === 1 && isTemporary(backoff.error));
        if (!mayTry || backoff.age() < backoff.holdUntil) throw backoff.error;
      }
      await this.#renew();
    }
  }

  get hasToken(): boolean {
    return this.#lease !== undefined && isUsable(this.#lease);
  }

  /** It will try again by itself, after a failure. */
  get isBackingOff(): boolean {
    return this.#backoff !== undefined;
  }

  /** Says that the cause of the failures is gone, so the next `get` tries at once. */
  endBackoff(): void {
    this.#backoff = undefined;
  }

  invalidate(token: string): void {
    const isPaused = this.#sincePause !== undefined && this.#sincePause() < PAUSE_MS;
    if (!this.#lease || this.#lease.token.value !== token || isPaused) return;
    this.#sinceDrops = [...this.#sinceDrops.filter((age) => age() < PAUSE_MS), startStopwatch()];
    if (this.#sinceDrops.length >= DROPS_BEFORE_PAUSE) this.pauseInvalidation();
    if (this.#lease.token.kind === "v2.1") this.#droppedLeases.push(this.#lease);
    this.#lease = undefined;
  }

  /** Says that a call got 401 with a fresh token too, so the fault is the call's. */
  pauseInvalidation(): void {
    this.#sincePause = startStopwatch();
  }

  bind<Client extends object>(factory: (token: string) => Client): Client {
    return bindClient(this, factory);
  }

  /** Resolves when no renewal is in flight. */
  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    await this.#renewal;
    this.#lease = undefined;
  }

  #msUntilRenewal(): number {
    if (this.#backoff) return this.#backoff.retryAt - this.#backoff.age();
    return this.#lease ? this.#lease.renewAt - this.#lease.age() : 0;
  }

  #schedule(): void {
    clearTimeout(this.#timer);
    if (this.#closed) return;
    const sleepMs = Math.max(1, Math.min(this.#msUntilRenewal(), MAX_SLEEP_MS));
    this.#timer = setTimeout(() => this.#wake(), sleepMs).unref();
  }

  #wake(): void {
    if (this.#msUntilRenewal() <= 0) void this.#renew();
    else this.#schedule();
  }

  /** All callers share one renewal. It never rejects: its outcome is a lease or a backoff. */
  #renew(): Promise<void> {
    this.#renewal ??= this.#tryRenewal().finally(() => {
      this.#renewal = undefined;
      this.#schedule();
    });
    return this.#renewal;
  }

  async #tryRenewal(): Promise<void> {
    try {
      this.#lease = await this.#obtain();
    } catch (thrown) {
      const error = thrown as SignerError;
      this.#backoff = startBackoff(error, (this.#backoff?.count ?? 0) + 1);
      if (!this.#closed) this.#report({ type: "renewal_failed", channel: this.#channel, error });
      return;
    }
    this.#backoff = undefined;
    const { kind, expiresIn, keyId } = this.#lease.token;
    this.#report({ type: "renewed", channel: this.#channel, kind, expiresIn, keyId });
  }

  async #obtain(): Promise<Lease> {
    // Started before the request, so that a slow reply or a frozen process counts against the token.
    const age = startStopwatch();
    const lease = startLease(await this.#issueOrFallBack(), age);
    if (isUsable(lease)) return lease;
    const hint = "This process or the network stalled. Try again.";
    throw new SignerError("line_unreachable", "LINE's token expired on its way here", hint, { hop: "line" });
  }

  async #issueOrFallBack(): Promise<IssuedToken> {
    this.#droppedLeases = this.#droppedLeases.filter(isUsable);
    if (this.#droppedLeases.length >= MAX_DROPPED) {
      const problem = `${MAX_DROPPED} unexpired v2.1 tokens were dropped after a 401, of the 30 that LINE allows`;
      return this.#fallBack(new SignerError("token_limit", problem, "Find the call that gets 401 whatever its token."));
    }
    try {
      return await this.#issue(this.#kind);
    } catch (error) {
      // LINE refuses a 31st token with 400. If that had another cause, the stateless exchange fails too.
      const isRefused = error instanceof SignerError && error.hop === "line" && error.status === 400;
      if (!isRefused || this.#kind === "stateless") throw error;
      const problem = "LINE refused a v2.1 token and gave a stateless one, so the channel may have its 30";
      const limit = new SignerError("token_limit", problem, TOKEN_LIMIT_HINT, error);
      return this.#fallBack(error.code === "token_limit" ? error : limit);
    }
  }

  async #fallBack(cause: SignerError): Promise<IssuedToken> {
    const token = await this.#issue("stateless");
    this.#report({ type: "fallback", channel: this.#channel, error: cause });
    return token;
  }
}
