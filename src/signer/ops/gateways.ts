/** Notes the gateways that poll this signer, for `status`. The list is in memory only, and no decision rests on it. */
import type { FastifyRequest } from "fastify";
import { KNOWN_RULES_HEADER, VERSION_HEADER } from "../../shared/protocol.js";
import type { Snapshot } from "../config/load/snapshot.js";
import { DEFAULT_GATEWAY } from "../config/schema.js";
import { findUnknownRules, listKnownRules } from "../http/routes/gateway-rules.js";
import type { GatewayStatus } from "./status-format.js";

/** As many as a client's budget of polls serves. It is for each client, so that none can push out another's. */
const KEPT_PER_CLIENT = 1000;
const LISTED_MS = 86_400_000;
/** A gateway polls at least every 10 seconds, also one that is shut out. */
const ACTIVE_MS = 30_000;
const VERSION_SHAPE = /^\d[\w.+-]{0,39}$/;

interface Contact {
  address: string;
  version: string;
  knownRules: string[];
  at: number;
}

/** Two releases send no version. Only the later of them lists the rules that it knows. */
function readVersion({ headers }: FastifyRequest): string {
  const given = headers[VERSION_HEADER];
  if (given === undefined) return headers[KNOWN_RULES_HEADER] === undefined ? "0.2.0" : "0.3.0";
  return VERSION_SHAPE.test(String(given)) ? String(given) : "unknown";
}

export class GatewayTracker {
  /** By client, and then by address and version. The longest silent comes first. */
  readonly #contacts = new Map<string, Map<string, Contact>>();

  note(request: FastifyRequest, now: number): void {
    const { address } = request.peer;
    const version = readVersion(request);
    const contacts = this.#contacts.get(request.client.name) ?? new Map<string, Contact>();
    this.#contacts.set(request.client.name, contacts);
    const key = `${address} ${version}`;
    contacts.delete(key);
    contacts.set(key, { address, version, knownRules: listKnownRules(request), at: now });
    for (const oldest of contacts.keys()) {
      if (contacts.size <= KEPT_PER_CLIENT) break;
      contacts.delete(oldest);
    }
  }

  list({ settings, messages }: Snapshot, now: number): GatewayStatus[] {
    const gateways: GatewayStatus[] = [];
    for (const [client, contacts] of this.#contacts) {
      const rules = settings.clients.get(client)?.gateway ?? DEFAULT_GATEWAY;
      for (const { address, version, knownRules, at } of contacts.values()) {
        if (now - at > LISTED_MS) continue;
        const lastContact = new Date(at).toISOString();
        const tooOldFor = findUnknownRules(rules, messages.byClient.get(client), knownRules);
        const refusesLogin = (rules.allow.includes("login") && !knownRules.includes("login")) || undefined;
        const active = now - at <= ACTIVE_MS;
        gateways.push({ client, address, version, lastContact, active, tooOldFor, refusesLogin });
      }
    }
    return gateways;
  }
}
