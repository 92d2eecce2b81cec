/** Notes the certificates that each client calls with, and keeps that for the commands and over a restart. */
import type { Peer } from "../core/policy.js";
import { memoWriter } from "../log/memo.js";
import { isSameCertificate, readUsage, USAGE_MEMO, type Usage } from "./in-use.js";

/** Enough for a bot whose hosts are halfway through a renewal. */
const KEPT_PER_CLIENT = 3;

export class UsageTracker {
  readonly usage: Usage;
  readonly #write: (value: unknown) => Promise<void>;
  #isChanged = false;
  #saved = Promise.resolve();

  constructor(auditDir: string) {
    this.usage = readUsage(auditDir);
    this.#write = memoWriter(auditDir, USAGE_MEMO);
  }

  note(client: string, { keySha256, notBefore, notAfter }: Peer): void {
    const used = { keySha256, expires: notAfter, lifetime: notAfter - notBefore };
    const earlier = this.usage.get(client) ?? [];
    if (earlier[0] && isSameCertificate(earlier[0], used)) return;
    const others = earlier.filter((each) => !isSameCertificate(each, used));
    this.usage.set(client, [used, ...others].slice(0, KEPT_PER_CLIENT));
    this.#isChanged = true;
  }

  /** Forgets the clients that are gone. */
  keepOnly(clients: ReadonlyMap<string, unknown>): void {
    for (const name of this.usage.keys()) {
      if (clients.has(name)) continue;
      this.usage.delete(name);
      this.#isChanged = true;
    }
  }

  save(): Promise<void> {
    if (this.#isChanged) this.#saved = this.#write([...this.usage]);
    this.#isChanged = false;
    return this.#saved;
  }
}
