/** The credentials in use. It takes up renewed files once they work, and warns before the certificate ends. */
import { notBefore } from "../shared/encoding/chain.js";
import { SignerAgent } from "./agent.js";
import {
  type CredentialOptions,
  type Credentials,
  credentialsStamp,
  findCertificateFlaw,
  loadCredentials,
} from "./credentials.js";
import { SignerError } from "./error.js";
import type { Report } from "./events.js";

const DAY_MS = 86_400_000;
const RETRY_MS = 60_000;
const CHECK_MS = 3_600_000;
/** A certificate is overdue in its last quarter, since cert-manager and SPIRE renew before that. */
const MAX_NOTICE_MS = 30 * DAY_MS;

export class CurrentCredentials {
  readonly #options: CredentialOptions;
  readonly #report: Report;
  #stamp: string;
  #retryAt = Infinity;
  #warnedAt = -Infinity;
  #timer: NodeJS.Timeout | undefined;
  credentials: Credentials;
  agent: SignerAgent;

  constructor(options: CredentialOptions, report: Report) {
    this.#options = { ...options };
    this.#report = report;
    this.#stamp = credentialsStamp(options);
    this.credentials = loadCredentials(options);
    this.agent = new SignerAgent(this.credentials.context);
  }

  /** Before each call, and each hour after the first, since a bot with a long token makes few calls. */
  refresh(): void {
    this.#timer ??= setInterval(() => this.refresh(), CHECK_MS).unref();
    const stamp = credentialsStamp(this.#options);
    if (stamp !== this.#stamp || Date.now() >= this.#retryAt) {
      this.#stamp = stamp;
      this.#takeUpRenewal();
    }
    this.#warnOfExpiry();
  }

  close(): void {
    clearInterval(this.#timer);
    this.agent.retire();
  }

  /** Files that are half renewed, or not valid yet, leave the credentials in use until a later try. */
  #takeUpRenewal(): void {
    let renewed: Credentials;
    try {
      renewed = loadCredentials(this.#options);
    } catch (error) {
      this.#retryAt = Date.now() + RETRY_MS;
      this.#report({ type: "credentials_failed", error: error as SignerError });
      return;
    }
    const flaw = findCertificateFlaw(renewed.certificate);
    if (flaw && !findCertificateFlaw(this.credentials.certificate)) {
      const start = notBefore(renewed.certificate);
      // A CA whose clock is a little ahead is no cause for alarm.
      const beginsSoon = start > Date.now() && start < Date.now() + RETRY_MS;
      this.#retryAt = beginsSoon ? start : Date.now() + RETRY_MS;
      if (!beginsSoon) this.#report({ type: "credentials_failed", error: flaw });
      return;
    }
    this.#retryAt = Infinity;
    this.credentials = renewed;
    this.agent.retire();
    this.agent = new SignerAgent(renewed.context);
  }

  #warnOfExpiry(): void {
    const { expiresAt: end, lifetime } = this.credentials;
    const notice = Math.min(lifetime / 4, MAX_NOTICE_MS);
    const now = Date.now();
    const betweenWarnings = Math.min(notice / 4, DAY_MS);
    if (now < end - notice || now - this.#warnedAt < betweenWarnings) return;
    this.#warnedAt = now;
    const expiresAt = new Date(end);
    const problem = `The bot's certificate ${now < end ? "expires" : "expired"} on ${expiresAt.toISOString()}`;
    const error = new SignerError("certificate_expiring", problem, "Have it renewed: `line-signer client renew`.");
    this.#report({ type: "certificate_expiring", expiresAt, error });
  }
}
