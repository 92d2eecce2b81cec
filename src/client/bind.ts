/** Making an SDK client, which takes its token once, use a valid one on every call. */
import { orUndefined } from "../shared/failure.js";
import { invalidOption } from "./options.js";

const NO_TOKEN = "not-a-token";

interface Tokens {
  get(): Promise<string>;
  invalidate(token: string): void;
  pauseInvalidation(): void;
}

/** Where an error has its status: in @line/bot-sdk's errors, in those of its older versions, and in axios's. */
interface HttpError {
  status?: number;
  statusCode?: number;
  response?: { status?: number };
}

function isUnauthorized(error: unknown): boolean {
  const httpError = error as HttpError | null | undefined;
  return (httpError?.status ?? httpError?.statusCode ?? httpError?.response?.status) === 401;
}

/** Calls the methods of an SDK client, and builds that client again whenever the token changes. */
class Binding {
  readonly #tokens: Tokens;
  readonly #factory: (token: string) => object;
  #built: { token: string; client: object } | undefined;
  #sample: object | undefined;
  #hasTriedSample = false;

  constructor(tokens: Tokens, factory: (token: string) => object) {
    this.#tokens = tokens;
    this.#factory = factory;
  }

  /**
   * A client that has no token and is never called. A framework probes its providers for hooks, and this one answers
   * without spending a token. Undefined if the factory refuses to make it.
   */
  sample(): object | undefined {
    if (!this.#hasTriedSample) {
      this.#sample = orUndefined(() => this.#factory(NO_TOKEN));
      this.#hasTriedSample = true;
    }
    return this.#sample;
  }

  /** Without a sample, every name counts as a method. */
  hasMethod(name: string): boolean {
    const sample = this.sample();
    return !sample || typeof Reflect.get(sample, name) === "function";
  }

  /** Only a 401 is repeated, since LINE did nothing then. After a timeout or a 5xx it may have sent the message. */
  async call(name: string, args: unknown[]): Promise<unknown> {
    const token = await this.#tokens.get();
    try {
      return await this.#invoke(token, name, args);
    } catch (error) {
      if (!isUnauthorized(error)) throw error;
      this.#tokens.invalidate(token);
      const freshToken = await this.#tokens.get();
      if (freshToken === token) throw error;
      return this.#repeat(freshToken, name, args);
    }
  }

  async #repeat(freshToken: string, name: string, args: unknown[]): Promise<unknown> {
    try {
      return await this.#invoke(freshToken, name, args);
    } catch (error) {
      if (isUnauthorized(error)) this.#tokens.pauseInvalidation();
      throw error;
    }
  }

  #invoke(token: string, name: string, args: unknown[]): unknown {
    // A factory may set the token on one shared client. Then only its latest call counts.
    if (this.#built?.token !== token || this.#built.client === this.#sample) {
      this.#built = { token, client: this.#factory(token) };
    }
    const { client } = this.#built;
    const method = Reflect.get(client, name);
    if (typeof method !== "function") throw new TypeError(`The bound client has no method ${name}`);
    return method.apply(client, args);
  }
}

export function bindClient<Client extends object>(tokens: Tokens, factory: (token: string) => Client): Client {
  if (typeof factory !== "function") throw invalidOption("bind takes a function", "Pass (token) => new Client(...).");
  const binding = new Binding(tokens, factory);
  return new Proxy({} as Client, {
    get(target, name) {
      if (name === "constructor") return (binding.sample() ?? target).constructor;
      // What `await`, loggers and JSON.stringify look for is no call to LINE.
      if (typeof name === "symbol" || name in target || name === "then" || name === "toJSON") {
        return Reflect.get(target, name);
      }
      return binding.hasMethod(name) ? (...args: unknown[]) => binding.call(name, args) : undefined;
    },
    has: (target, name) => name in target || name in (binding.sample() ?? target),
    getPrototypeOf: (target) => Object.getPrototypeOf(binding.sample() ?? target),
  });
}
