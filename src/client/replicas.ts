import type { CredentialOptions } from "./credentials.js";
import { closedError, SignerError } from "./error.js";
import type { Report } from "./events.js";
import { invalidOption, parseOrigin } from "./options.js";
import { CurrentCredentials } from "./renewal.js";
import { callReplica, type SignerCall, type SignerReply } from "./transport.js";

function parseUrls(given: string | readonly string[]): URL[] {
  const urls = [given].flat().map(parseOrigin);
  if (urls.length > 0 && urls.every((url): url is URL => url?.protocol === "https:")) return urls;
  throw invalidOption("The signer's URL is missing, malformed or not https", "Give https://HOST:PORT, with no path.");
}

/**
 * An HTTP refusal is final: asking the next replica would only multiply a rate limit, or dodge a revocation. A refused
 * handshake is not, since a signer that is stopping looks the same. So a CRL holds only once every replica has it.
 */
function isRefusal({ code, status = 500 }: SignerError): boolean {
  return status < 500 && code !== "signer_bad_reply";
}

/** One error for all replicas. A refused certificate says most: it must not pass for another replica's outage. */
function combineErrors(errors: SignerError[]): SignerError {
  const refused = errors.find(({ code }) => code === "certificate_refused");
  const main = refused ?? errors.find(({ code }) => code !== "signer_unreachable") ?? (errors[0] as SignerError);
  if (errors.length === 1) return main;
  const problem = `No replica could answer. ${errors.map((each) => each.problem).join(". ")}`;
  const { hop, status, retryAfter, requestId } = main;
  // Each problem names its own request already.
  return Object.assign(new SignerError(main.code, problem, main.hint, { hop, status, retryAfter }), { requestId });
}

/** The connections to the signer: which replica to ask, and with which credentials. */
export class Replicas {
  readonly #current: CurrentCredentials;
  readonly #timeoutMs: number;
  /** In the order to try them. One that fails goes to the back. */
  #urls: URL[];
  #closed = false;

  constructor(url: string | readonly string[], options: CredentialOptions, timeoutMs: number, report: Report) {
    this.#urls = parseUrls(url);
    this.#timeoutMs = timeoutMs;
    this.#current = new CurrentCredentials(options, report);
  }

  /** Gives each replica the timeout in turn, or else its share of the time left until `deadline`. */
  async call<Body>(call: SignerCall, deadline?: number): Promise<SignerReply<Body>> {
    const urls = this.#urls;
    const errors: SignerError[] = [];
    for (const url of urls) {
      if (this.#closed) break;
      this.#current.refresh();
      const now = performance.now();
      const replicasLeft = urls.length - errors.length;
      const allowedMs = deadline === undefined ? this.#timeoutMs : (deadline - now) / replicasLeft;
      const { agent, credentials } = this.#current;
      try {
        return await callReplica<Body>({ url, agent, certificate: credentials.certificate }, call, now + allowedMs);
      } catch (error) {
        if (!(error instanceof SignerError) || isRefusal(error)) throw error;
        errors.push(error);
        this.#urls = [...this.#urls.filter((other) => other !== url), url];
      }
    }
    throw this.#closed ? closedError() : combineErrors(errors);
  }

  /** Calls in flight end by themselves, within their timeout. */
  close(): void {
    this.#closed = true;
    this.#current.close();
  }
}
