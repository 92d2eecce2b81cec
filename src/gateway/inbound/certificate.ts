/** The certificate of --tls-cert: its renewals, and its end. */
import type { X509Certificate } from "node:crypto";
import type { Server } from "node:https";
import { firstToExpire, notAfter, notBefore, parseCertificates } from "../../shared/encoding/chain.js";
import { parseTlsKey } from "../../shared/encoding/private-key.js";
import { type TlsIdentity, tlsIdentity } from "../../shared/encoding/tls-identity.js";
import { toFailure } from "../../shared/failure.js";
import { Sources } from "../../shared/files/sources.js";
import type { Reporter } from "../reporter.js";

export interface TlsFiles {
  cert: string;
  key: string;
}

const RENEWAL_POLL_MS = 2000;
const DAY_MS = 86_400_000;
const WARNING_MS = 30 * DAY_MS;
const RENEWAL_HINT =
  "Renew it. The gateway takes up the new files, or under systemd needs a restart. A new stand-in certificate has a new CA, which the bot must trust first.";

export class Certificate {
  readonly #files: TlsFiles;
  readonly #reporter: Reporter;
  readonly #sources = new Sources();
  #identity: TlsIdentity;
  #warnedAt = -Infinity;

  /** Throws if the files do not load. */
  constructor(files: TlsFiles, reporter: Reporter) {
    this.#files = files;
    this.#reporter = reporter;
    this.#identity = this.#load();
    this.#reportEnd();
  }

  get leaf(): X509Certificate {
    return this.#identity.chain[0];
  }

  get pem(): TlsIdentity["pem"] {
    return this.#identity.pem;
  }

  /** Gives the server each renewal. While the files do not load, the earlier ones stay. */
  keepCurrent(server: Server): void {
    setInterval(() => {
      if (this.#sources.changes() !== "") this.#takeUpRenewal(server);
      this.#reportEnd();
    }, RENEWAL_POLL_MS).unref();
  }

  #load(): TlsIdentity {
    const { cert, key } = this.#files;
    this.#sources.reset();
    const certificates = parseCertificates(this.#sources.read(cert), cert);
    return tlsIdentity(certificates, parseTlsKey(this.#sources.read(key), key), this.#files);
  }

  #takeUpRenewal(server: Server): void {
    try {
      this.#identity = this.#load();
      server.setSecureContext(this.pem);
      this.#warnedAt = -Infinity;
    } catch (error) {
      const { message, hint } = toFailure(error);
      this.#reporter.log.warn({ hint }, message);
    }
  }

  /** Warns once a day, and only in the last fifth of a lifetime, so that a short one that is renewed in time is quiet. */
  #reportEnd(): void {
    const { chain } = this.#identity;
    const first = firstToExpire(chain) ?? chain[0];
    const leftMs = notAfter(first) - Date.now();
    const lifetimeMs = notAfter(first) - notBefore(first);
    this.#reporter.certificate(leftMs / 1000, lifetimeMs / 1000);
    if (leftMs > Math.min(WARNING_MS, lifetimeMs / 5) || performance.now() - this.#warnedAt < DAY_MS) return;
    this.#warnedAt = performance.now();
    const fields = { expiresAt: new Date(notAfter(first)), hint: RENEWAL_HINT };
    this.#reporter.log.warn(fields, `the --tls-cert certificate ${leftMs > 0 ? "expires soon" : "has expired"}`);
  }
}
