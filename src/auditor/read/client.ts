/** A client is its identity, whatever signer.yaml called it. */
import { type AuditLogs, readAuditLogs } from "./audit-logs.js";
import type { Issue } from "./events.js";
import type { AccessPeriod } from "./history.js";
import type { Source } from "./logs.js";
import { overlaps, type Period } from "./period.js";

const identityKey = ({ client, settings: { identity } }: AccessPeriod): string =>
  identity ? `${identity.kind}:${identity.value}` : client;

export class Client {
  readonly name: string;
  /** Its times of access, under any name and on any replica. */
  readonly periods: AccessPeriod[];
  /** Each other name that it has had, with the times in which that name was another client's. */
  readonly #aliases = new Map<string, AccessPeriod[]>();

  constructor(name: string, { replicas }: AuditLogs) {
    const all = replicas.flatMap(({ history }) => history.accessPeriods);
    const identities = new Set(all.filter(({ client }) => client === name).map(identityKey));
    const isOwn = (period: AccessPeriod): boolean => identities.has(identityKey(period));
    this.name = name;
    this.periods = all.filter(isOwn);
    for (const alias of new Set(this.periods.map(({ client }) => client))) {
      const others = all.filter((period) => period.client === alias && !isOwn(period));
      if (alias !== name) this.#aliases.set(alias, others);
    }
  }

  get otherNames(): string[] {
    return [...this.#aliases.keys()];
  }

  /** Whether a record is this client's. In doubt it is, since a list had better be too long than too short. */
  made({ client, at }: { client: string; at: number }): boolean {
    if (client === this.name) return true;
    const others = this.#aliases.get(client);
    if (!others) return false;
    const holds = (period: AccessPeriod): boolean =>
      period.client === client && overlaps(period, { since: at, until: at });
    return !others.some(holds) || this.periods.some(holds);
  }
}

/** Reads the audit logs, and gives a client's assertions in the order of time to what `create` makes. */
export function readClient<T extends { add(issue: Issue): void }>(
  source: Source,
  name: string,
  period: Period,
  create: () => T,
): { audit: AuditLogs; client: Client; issues: T; isKnown: boolean } {
  let issues = create();
  const audit = readAuditLogs(source, period, (event) => {
    if (event.event === "assertion.issued" && event.client === name) issues.add(event);
  });
  const client = new Client(name, audit);
  // Only the whole log tells the other names.
  if (client.otherNames.length > 0) {
    issues = create();
    readAuditLogs(source, period, (event) => {
      if (event.event === "assertion.issued" && client.made(event)) issues.add(event);
    });
  }
  return { audit, client, issues, isKnown: audit.replicas.some(({ history }) => history.clients.has(name)) };
}
