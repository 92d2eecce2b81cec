/** Keys inside a PKCS#11 token, reached through a child process (pkcs11-process.ts). */
import { type ChildProcess, fork } from "node:child_process";
import { createPublicKey, type KeyObject, verify } from "node:crypto";
import { within } from "../deadline.js";
import { Failure } from "../failure.js";
import type { TokenReply, TokenRequest } from "./pkcs11-process.js";
import type { ObjectAddress, TokenAddress } from "./pkcs11-uri.js";
import { publicJwkOf, type SigningKey } from "./signing-key.js";

const PATIENCE_MS = { sign: 2000, public: 10_000, login: 10_000, destroy: 10_000, generate: 120_000 };
const RETRY_AFTER_MS = 1000;

const silent = (): Failure => new Failure("the PKCS#11 token does not answer", "Check the HSM and the link to it.");

/** One logged-in session. Calls take turns; after a fault the next call starts a new process. */
export class Token {
  readonly #address: TokenAddress;
  readonly #pin: string;
  #child: ChildProcess | undefined;
  #turn: Promise<unknown> = Promise.resolve();
  #fault: { failure: Failure; until: number } | undefined;

  constructor(address: TokenAddress, pin: string) {
    this.#address = address;
    this.#pin = pin;
  }

  /** A call that is still waiting for its turn when its time is up is dropped, so the queue stays short. */
  call(request: TokenRequest): Promise<string> {
    let abandoned = false;
    const result = this.#turn.then(() => (abandoned ? "" : this.#perform(request)));
    this.#turn = result.catch(() => {});
    return within(PATIENCE_MS[request.op], result, () => {
      abandoned = true;
      return silent();
    });
  }

  /** Ends the process once the calls under way are done. */
  close(): void {
    this.#turn = this.#turn.then(() => this.#kill());
  }

  #kill(): void {
    this.#child?.kill("SIGKILL");
    this.#child = undefined;
  }

  async #perform(request: TokenRequest): Promise<string> {
    if (this.#fault && performance.now() < this.#fault.until) throw this.#fault.failure;
    if (!this.#child?.connected) {
      this.#child = fork(new URL("./pkcs11-process.js", import.meta.url), { stdio: "ignore", execArgv: [] });
      this.#child.on("error", () => {}).unref();
      this.#child.channel?.unref();
      await this.#exchange(this.#child, { op: "login", token: this.#address, pin: this.#pin });
    }
    return this.#exchange(this.#child, request);
  }

  async #exchange(child: ChildProcess, request: TokenRequest): Promise<string> {
    const answer = new Promise<TokenReply>((resolve, reject) => {
      const gone = (): void => reject(new Failure("the PKCS#11 module stopped", "Check the HSM and its own log."));
      child.once("exit", gone).once("message", (reply: TokenReply) => {
        child.off("exit", gone);
        resolve(reply);
      });
      child.send(request);
    });
    const reply = await within(PATIENCE_MS[request.op], answer, silent).catch(
      (failure: Failure): TokenReply => ({ fault: "token", cause: failure.message, hint: failure.hint }),
    );
    if ("value" in reply) return reply.value;
    const failure = new Failure(reply.cause, reply.hint);
    if (reply.fault !== "key") {
      this.#kill();
      // Retrying a wrong PIN would lock the token. Another PIN makes another Token.
      this.#fault = { failure, until: reply.fault === "pin" ? Infinity : performance.now() + RETRY_AFTER_MS };
    }
    throw failure;
  }
}

export function tokenKey(token: Token, object: ObjectAddress): SigningKey {
  /** The first public key seen. Signatures are held to it, so a swapped object cannot sign under the old kid. */
  let pinned: KeyObject | undefined;

  async function publicKey(): Promise<KeyObject> {
    const [n, e] = (await token.call({ op: "public", object })).split(".");
    const key = createPublicKey({ format: "jwk", key: { kty: "RSA", n, e } });
    publicJwkOf(key, "the token's key");
    pinned ??= key;
    if (pinned.equals(key)) return pinned;
    throw new Failure("the token now holds another key by that name", "Restore the key, or add the new one as such.");
  }

  async function signed(data: string): Promise<string> {
    const key = pinned ?? (await publicKey());
    const signature = await token.call({ op: "sign", object, data });
    // A faulty RSA signature can give the private key away, so none leaves unchecked.
    if (verify("sha256", Buffer.from(data), key, Buffer.from(signature, "base64url"))) return `${data}.${signature}`;
    throw new Failure("the token made a signature that does not verify", "Check the HSM and its own log.");
  }

  return {
    publicJwk: async () => publicJwkOf(await publicKey(), "the token's key"),
    signJwt(header, claims) {
      // jose signs only with keys in memory.
      const data = [header, claims].map((part) => Buffer.from(JSON.stringify(part)).toString("base64url")).join(".");
      return within(PATIENCE_MS.sign, signed(data), silent);
    },
  };
}
