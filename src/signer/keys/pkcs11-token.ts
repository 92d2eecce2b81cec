/** One PKCS#11 token, reached through a child process (pkcs11-process.ts) that is started anew after a fault. */
import { fork } from "node:child_process";
import type { Socket } from "node:net";
import { setImmediate as nextTurn } from "node:timers/promises";
import { within } from "../../shared/deadline.js";
import { Failure } from "../../shared/failure.js";
import { PATIENCE_MS, silent } from "./deadlines.js";
import type { KeyRequest, TokenReply, TokenRequest } from "./pkcs11-process.js";
import type { TokenAddress } from "./pkcs11-uri.js";

/** The part of a call's time that it may wait for its turn. A signature is left half a second. */
const SHARE_FOR_WAITING = 0.75;
/** The time that the process gets to log out, before it is killed. */
const CLOSING_MS = 3000;
const FIRST_WAIT_MS = 1000;
const LONGEST_WAIT_MS = 30_000;
const OUTPUT_CHARACTERS = 400;

const tooBusy = (): Failure =>
  new Failure("the PKCS#11 token is too busy", "Let the bots ask for one lifetime, so that they share signatures.");

/** Repeats the last failure for a time that doubles with each failure in a row. */
class Backoff {
  #failure: Failure | undefined;
  #until = 0;
  #wait = FIRST_WAIT_MS;

  throwIfWaiting(): void {
    if (this.#failure && performance.now() < this.#until) throw this.#failure;
  }

  add(failure: Failure, wait = this.#wait): void {
    this.#failure = failure;
    this.#until = performance.now() + wait;
    this.#wait = Math.min(this.#wait * 2, LONGEST_WAIT_MS);
  }

  reset(): void {
    this.#wait = FIRST_WAIT_MS;
  }
}

/** It does not keep its parent alive. The parent ends it before it exits, so that the module is finalised. */
class ModuleProcess {
  readonly #child = fork(new URL("./pkcs11-process.js", import.meta.url), {
    stdio: ["ignore", "ignore", "pipe", "ipc"],
    execArgv: [],
  });
  readonly #exited = new Promise((resolve) => this.#child.on("exit", resolve).on("error", resolve));
  readonly #endAtExit = (): unknown => this.end();
  /** What the module wrote to standard error during the last request. */
  output = "";

  constructor() {
    const stderr = this.#child.stderr as Socket;
    stderr.setEncoding("utf8").on("data", (text: string) => {
      this.output = (this.output + text).slice(-4 * OUTPUT_CHARACTERS);
    });
    for (const handle of [this.#child, this.#child.channel, stderr]) handle?.unref();
    process.once("beforeExit", this.#endAtExit);
  }

  get isAlive(): boolean {
    return this.#child.connected;
  }

  /** Rejects if the process ends, or takes too long. */
  ask(request: TokenRequest): Promise<TokenReply> {
    this.output = "";
    const answer = new Promise<TokenReply>((resolve, reject) => {
      const gone = (): void => reject(new Failure("the PKCS#11 module stopped", "Check the HSM and its own log."));
      this.#child.once("exit", gone).once("message", (reply: TokenReply) => {
        this.#child.off("exit", gone);
        resolve(reply);
      });
      this.#child.send(request, (error) => error && gone());
    });
    return within(PATIENCE_MS[request.op], answer, silent);
  }

  async end(): Promise<void> {
    process.off("beforeExit", this.#endAtExit);
    if (this.#child.connected) this.#child.disconnect();
    await within(CLOSING_MS, this.#exited, silent).catch(() => this.#child.kill("SIGKILL"));
  }
}

/** One logged-in session, on which calls take turns. */
export class Token {
  readonly #address: TokenAddress;
  readonly #pin: string;
  #process: ModuleProcess | undefined;
  /** The end of the queue. It never rejects. */
  #lastCall: Promise<unknown> = Promise.resolve();
  /** The last process has ended. */
  #ended: Promise<void> = Promise.resolve();
  #isClosed = false;
  /** After a start that failed, or a module that hung or crashed. */
  readonly #backoff = new Backoff();
  /** After an error that may be the key's or the session's. The other keys get a new session at once. */
  readonly #keyBackoffs = new Map<string, Backoff>();

  constructor(address: TokenAddress, pin: string) {
    this.#address = address;
    this.#pin = pin;
  }

  /**
   * A call is dropped if its turn comes too late for it to finish. Otherwise a token with a long queue would spend all
   * its time on calls whose callers are about to give up, and serve nobody.
   */
  call(request: KeyRequest, patienceMs: number = PATIENCE_MS.login + PATIENCE_MS[request.op]): Promise<string> {
    const latestStart = performance.now() + patienceMs * SHARE_FOR_WAITING;
    const result = this.#lastCall.then(() => {
      if (performance.now() > latestStart) throw tooBusy();
      return this.#perform(request);
    });
    this.#lastCall = result.catch(() => {});
    return within(patienceMs, result, silent);
  }

  /** Logs out once the calls under way are done. It does not wait for a slow start. */
  async close(): Promise<void> {
    await within(PATIENCE_MS.sign, this.#lastCall, silent).catch(() => {});
    this.#isClosed = true;
    this.#endProcess();
    await this.#ended;
  }

  #endProcess(): void {
    if (this.#process) this.#ended = this.#process.end();
    this.#process = undefined;
  }

  async #perform(request: KeyRequest): Promise<string> {
    const name = JSON.stringify(request.object);
    const keyBackoff = this.#keyBackoffs.get(name) ?? new Backoff();
    this.#keyBackoffs.set(name, keyBackoff);
    this.#backoff.throwIfWaiting();
    keyBackoff.throwIfWaiting();
    const child = this.#process?.isAlive ? this.#process : await this.#start();
    const value = await this.#ask(child, request, keyBackoff);
    if (request.op === "sign") {
      this.#backoff.reset();
      keyBackoff.reset();
    }
    return value;
  }

  async #start(): Promise<ModuleProcess> {
    this.#endProcess();
    await this.#ended;
    if (this.#isClosed) throw silent();
    const child = new ModuleProcess();
    this.#process = child;
    await this.#ask(child, { op: "login", token: this.#address, pin: this.#pin }, this.#backoff);
    return child;
  }

  async #ask(child: ModuleProcess, request: TokenRequest, backoff: Backoff): Promise<string> {
    const reply = await child.ask(request).catch(({ message, hint }: Failure) => ({
      fault: "process" as const,
      cause: message,
      hint,
    }));
    if ("value" in reply) return reply.value;
    // What the module wrote before its answer may come in just after it.
    await nextTurn();
    const failure = new Failure(reply.cause, reply.hint + this.#quoteOutput(child.output));
    if (reply.fault === "key") throw failure;
    this.#endProcess();
    // Retrying a wrong PIN would lock the token. Another PIN makes another Token.
    if (reply.fault === "pin") this.#backoff.add(failure, Infinity);
    else if (reply.fault === "process") this.#backoff.add(failure);
    else backoff.add(failure);
    throw failure;
  }

  /** A module that traces its calls may print the PIN. */
  #quoteOutput(output: string): string {
    const words = output
      .replaceAll(this.#pin, "[PIN]")
      .replace(/[\s\p{Cc}]+/gu, " ")
      .trim();
    return words && ` The module said: ${words.slice(-OUTPUT_CHARACTERS)}`;
  }
}
