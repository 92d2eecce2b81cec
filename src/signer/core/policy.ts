/** Every access decision: certificate to client, and request to grant. What is not granted throws a RequestRefusal. */
import { type AssertionRequest, MAX_TOKEN_EXP, MIN_TOKEN_EXP } from "../../shared/protocol.js";
import { RequestRefusal } from "./refusal.js";

export interface Channel {
  readonly name: string;
  readonly id: string;
  /** It gets no assertions. */
  readonly disabled: boolean;
  readonly webhooksDisabled: boolean;
}

export interface RateLimit {
  readonly max: number;
  readonly seconds: number;
}

export interface Client {
  readonly name: string;
  readonly channels: ReadonlySet<string>;
  readonly assertions: boolean;
  readonly maxTokenTtl: number;
  readonly rateLimit: RateLimit;
  readonly webhookRateLimit: RateLimit;
  readonly disabled: boolean;
  /** Since its last revocation, the built-in CA begins its serial numbers with this. Its other ones are revoked. */
  readonly serialPrefix: string | undefined;
  /** Absent when the client may call from anywhere. */
  readonly isFrom: ((address: string) => boolean) | undefined;
}

export interface Policy {
  readonly assertionTtl: number;
  /** By name, and by ID. */
  readonly channels: ReadonlyMap<string, Channel>;
  /** By `identityName`. */
  readonly clients: ReadonlyMap<string, Client>;
  /** Hashes of keys, and the IDs of `certificates` blocks, which have the same shape. See blocks/ids.ts. */
  readonly revokedKeys: ReadonlySet<string>;
}

/** The far end of a connection whose handshake was verified. */
export interface Peer {
  readonly address: string;
  readonly serial: string;
  readonly keySha256: string;
  readonly isFromBuiltInCa: boolean;
  /** Each an `identityName`. */
  readonly names: readonly string[];
  /** Both in milliseconds. */
  readonly notBefore: number;
  readonly notAfter: number;
  /** Why its chain has stopped being trusted since the handshake, if it has. */
  readonly trustFailure: { reason: string; cause: string } | undefined;
}

/** DNS names compare without case, as RFC 5280 has it. The others compare exactly. */
export function identityName(kind: "dns" | "uri" | "cn", value: string): string {
  return `${kind}:${kind === "dns" ? value.replace(/[A-Z]/g, (letter) => letter.toLowerCase()) : value}`;
}

function notAllowed(reason: string, client?: Client, cause?: string): RequestRefusal {
  const detail =
    "This certificate is not that of an allowed client: it is unknown, ambiguous, disabled, revoked, expired " +
    "or used from the wrong network. The operator finds the reason in the audit log, under this request's ID or in a summary.";
  return new RequestRefusal("client_not_allowed", reason, detail, { client: client?.name, cause });
}

/** The one client that the certificate names, if it may call just now. */
export function identify(policy: Policy, peer: Peer): Client {
  let client: Client | undefined;
  for (const name of peer.names) {
    const match = policy.clients.get(name);
    if (match && client && match !== client) throw notAllowed("client_ambiguous");
    client ??= match;
  }
  if (!client) throw notAllowed("client_unknown");
  if (peer.trustFailure) throw notAllowed(peer.trustFailure.reason, client, peer.trustFailure.cause);
  if (client.disabled) throw notAllowed("client_disabled", client);
  if (policy.revokedKeys.has(peer.keySha256)) throw notAllowed("key_revoked", client);
  if (client.serialPrefix && peer.isFromBuiltInCa && !peer.serial.startsWith(client.serialPrefix)) {
    throw notAllowed("issued_before_revocation", client);
  }
  if (client.isFrom && !client.isFrom(peer.address)) throw notAllowed("wrong_network", client);
  return client;
}

/** The caller cannot tell a channel that it lacks from one that does not exist. */
export function grantedChannel(policy: Policy, client: Client, nameOrId: string): Channel {
  const channel = policy.channels.get(nameOrId);
  if (channel && client.channels.has(channel.name)) return channel;
  const detail = "This client is not granted that channel. GET /v1/identity lists the channels that it has.";
  const reason = channel ? "channel_not_granted" : "channel_unknown";
  throw new RequestRefusal("channel_not_allowed", reason, detail, { channel: channel?.name });
}

/** A granted channel whose webhooks may be verified. */
export function webhookChannel(policy: Policy, client: Client, nameOrId: string): Channel {
  const channel = grantedChannel(policy, client, nameOrId);
  if (!channel.webhooksDisabled) return channel;
  const detail = "The operator has disabled this channel's webhooks, so none is verified until it is enabled again.";
  throw new RequestRefusal("channel_not_allowed", "webhooks_disabled", detail, { channel: channel.name });
}

/** Permission for one assertion. Only `grant` can make one: the class is not exported, and a copy lacks its mark. */
class Grant {
  readonly #genuine = true;
  readonly channel: Channel;
  readonly tokenExp: number;
  readonly assertionTtl: number;

  constructor(channel: Channel, tokenExp: number, assertionTtl: number) {
    this.channel = channel;
    this.tokenExp = tokenExp;
    this.assertionTtl = assertionTtl;
    Object.freeze(this);
  }

  static is(value: object): boolean {
    return #genuine in value && value.#genuine;
  }
}

export type { Grant };
export const isGrant: (value: object) => boolean = Grant.is;

export const TOKEN_EXP_RULE: string =
  `token_exp is a lifetime in whole seconds, from ${MIN_TOKEN_EXP} to ${MAX_TOKEN_EXP} (30 days): ` +
  "not a timestamp, and not milliseconds.";

export function grant(policy: Policy, client: Client, request: AssertionRequest): Grant {
  const tokenExp = request.token_exp ?? client.maxTokenTtl;
  if (!Number.isInteger(tokenExp) || tokenExp < MIN_TOKEN_EXP || tokenExp > MAX_TOKEN_EXP) {
    throw new RequestRefusal("invalid_request", "token_exp_out_of_range", TOKEN_EXP_RULE);
  }
  const channel = grantedChannel(policy, client, request.channel);
  if (channel.disabled) {
    const detail = "The operator has disabled this channel, so it gets no assertions until it is enabled again.";
    throw new RequestRefusal("channel_not_allowed", "channel_disabled", detail, { channel: channel.name });
  }
  if (!client.assertions) {
    const detail = "This client may only verify webhooks. Ask the operator if it needs assertions too.";
    throw new RequestRefusal("channel_not_allowed", "webhooks_only", detail, { channel: channel.name });
  }
  if (tokenExp > client.maxTokenTtl) {
    const detail = `token_exp may be at most ${client.maxTokenTtl} seconds for this client. Ask for less, or leave it out.`;
    throw new RequestRefusal("token_exp_too_long", "token_exp_above_cap", detail, { channel: channel.name, tokenExp });
  }
  return new Grant(channel, tokenExp, policy.assertionTtl);
}
