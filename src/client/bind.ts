/** Making an SDK client, which takes its token once, use a valid one on every call. */
import { orUndefined } from "../shared/failure.js";
import { invalidOption } from "./options.js";

const NO_TOKEN = "not-a-token";

interface Tokens {
  get(): Promise<string>;
  invalidate(token: string): void;
  pauseInvalidation(): void;
}

/** The shapes of @line/bot-sdk's errors, present and past, and of axios's. */
function isUnauthorized(error: unknown): boolean {
  const { status, statusCode, response } = Object(error);
  return (status ?? statusCode ?? response?.status) === 401;
}

export function bindClient<Client extends object>(tokens: Tokens, factory: (token: string) => Client): Client {
  if (typeof factory !== "function") throw invalidOption("bind takes a function", "Pass (token) => new Client(...).");
  let built: { token: string; client: Client } | undefined;
  let sample: { client: object | undefined } | undefined;

  const invoke = async (token: string, name: string, args: unknown[]): Promise<unknown> => {
    // A factory may set the token on one shared client. Then only its latest call counts.
    if (built?.token !== token || built.client === sample?.client) built = { token, client: factory(token) };
    const method = Reflect.get(built.client, name);
    if (typeof method !== "function") throw new TypeError(`The bound client has no method ${name}`);
    return method.apply(built.client, args);
  };

  // Only a 401 is repeated, since LINE did nothing then. After a timeout or a 5xx it may have sent the message.
  const call = async (name: string, args: unknown[]): Promise<unknown> => {
    const token = await tokens.get();
    try {
      return await invoke(token, name, args);
    } catch (error) {
      if (!isUnauthorized(error)) throw error;
      tokens.invalidate(token);
      const fresh = await tokens.get();
      if (fresh === token) throw error;
      return invoke(fresh, name, args).catch((second) => {
        if (isUnauthorized(second)) tokens.pauseInvalidation();
        throw second;
      });
    }
  };

  // A framework probes its providers for hooks, and that must spend no token. So the names come from a client that has
  // none, and that is never called. If the factory refuses to make one, every name counts as a method.
  const sampleClient = (): object | undefined => {
    sample ??= { client: orUndefined(() => factory(NO_TOKEN)) };
    return sample.client;
  };
  const isMethod = (name: string): boolean =>
    !sampleClient() || typeof Reflect.get(Object(sampleClient()), name) === "function";

  return new Proxy({} as Client, {
    get(target, name) {
      if (name === "constructor") return (sampleClient() ?? target).constructor;
      // What `await`, loggers and JSON.stringify look for is no call to LINE.
      if (typeof name === "symbol" || name in target || name === "then" || name === "toJSON") {
        return Reflect.get(target, name);
      }
      return isMethod(name) ? (...args: unknown[]) => call(name, args) : undefined;
    },
    has: (target, name) => name in target || name in (sampleClient() ?? target),
    getPrototypeOf: (target) => Object.getPrototypeOf(sampleClient() ?? target),
  });
}
