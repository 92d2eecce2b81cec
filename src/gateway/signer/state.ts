/** What the signer's answer means for this gateway. No I/O. */
import { isDeepStrictEqual } from "node:util";
import { quote } from "../../client/internal.js";
import { MessageRules } from "../../messages/rules.js";
import { DEFAULT_ALLOW, type GatewayRulesReply, type IdentityReply } from "../../shared/protocol.js";

export type GrantedChannel = IdentityReply["channels"][number];

/** They hold for all of the client's channels. */
export interface ClientRules {
  rules: GatewayRulesReply;
  /** The same object for as long as they stay the same. Undefined if the client has none. */
  messageRules: MessageRules | undefined;
}

/** The client may make calls on this channel, under these rules. */
export interface Allowed extends ClientRules {
  name: "allowed";
  channelId: string;
}

interface ShutOut {
  name: "shut_out";
  cause: string;
  /** The signer still verifies its webhooks. */
  mayVerify: boolean;
}

export type ClientState = { name: "starting" } | Allowed | ShutOut;

export function shutOut(cause: string, { mayVerify = false } = {}): ShutOut {
  return { name: "shut_out", cause, mayVerify };
}

function haveSameMessageRules(a: GatewayRulesReply, b: GatewayRulesReply): boolean {
  const fields = ["links", "approved", "contacts", "trial", "trial_of", "messages_sha256"] as const;
  return fields.every((field) => isDeepStrictEqual(a[field], b[field]));
}

/** The signer leaves `messages` out if the gateway has them already. */
function buildMessageRules(
  rules: GatewayRulesReply,
  messages: GatewayRulesReply["messages"],
  last: ClientRules | undefined,
): MessageRules | undefined {
  if (!rules.links && !rules.approved && !rules.contacts) return undefined;
  if (last && haveSameMessageRules(last.rules, rules)) return last.messageRules;
  const known = last?.rules.messages_sha256 === rules.messages_sha256 ? last?.messageRules?.messages : undefined;
  return new MessageRules(rules, messages ?? known ?? {});
}

export function readRules(identity: IdentityReply, last: ClientRules | undefined): ClientRules {
  const { messages, ...rules } = identity.gateway ?? { allow: DEFAULT_ALLOW, limits: {} };
  return { rules, messageRules: buildMessageRules(rules, messages, last) };
}

export function findChannel(identity: IdentityReply, nameOrId: string): GrantedChannel | undefined {
  return identity.channels.find(({ name, channel_id }) => name === nameOrId || channel_id === nameOrId);
}

export function decideState(identity: IdentityReply, nameOrId: string, rules: ClientRules): ClientState {
  const channel = findChannel(identity, nameOrId);
  if (!channel) return shutOut(`this client is not granted the channel "${nameOrId}"`);
  if (channel.disabled) return shutOut("the channel is disabled", { mayVerify: channel.webhooks });
  if (identity.gateway?.error) return shutOut(quote(identity.gateway.error));
  if (!identity.assertions) return shutOut("this client may only verify webhooks", { mayVerify: true });
  return { name: "allowed", ...rules, channelId: channel.channel_id };
}
