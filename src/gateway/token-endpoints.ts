/**
 * LINE's endpoints that issue, verify and revoke a token, as the gateway answers them for the stand-ins. Nothing here
 * has a way to LINE, or reads a real token.
 */
import type { Channels } from "./channels.js";
import type { Call } from "./policy/rules.js";
import { OAuthRefused } from "./refusal.js";
import type { Channel } from "./signer/channel.js";

interface TokenAnswer {
  channel: Channel;
  /** Undefined for an empty body. */
  reply: object | undefined;
}

interface Endpoint {
  route: string;
  /** Throws for wrong credentials. */
  answer(channels: Channels, fields: URLSearchParams): TokenAnswer;
}

/** The lifetimes of LINE's own tokens, in seconds. The stand-in has no end, so a bot that renews gets it again. */
const SHORT_LIVED = 30 * 86_400;
const STATELESS = 900;

function requireChannelId({ status }: Channel): string {
  return status.granted?.channel_id ?? status.requireAllowed().channelId;
}

function requireClient(channels: Channels, fields: URLSearchParams): Channel {
  const channel = channels.all.find(({ standIns }) => standIns.isSecret(fields.get("client_secret")));
  if (channel && fields.get("client_id") === requireChannelId(channel)) return channel;
  const advice = "Give the channel's ID as client_id, and the secret in the gateway's --bot-env file as client_secret.";
  throw new OAuthRefused("bad_token", "invalid_client", advice);
}

/** Any other token is refused. An answer of 200 would tell someone who revokes a real one that it has ended. */
function requireToken(channels: Channels, fields: URLSearchParams): Channel {
  const channel = channels.byStandInToken(fields.get("access_token"));
  if (channel) return channel;
  const advice = "The access_token is not the one in the gateway's --bot-env file. LINE was not asked.";
  throw new OAuthRefused("bad_token", "invalid_request", advice);
}

function issue(channels: Channels, fields: URLSearchParams, seconds: number): TokenAnswer {
  const channel = requireClient(channels, fields);
  if (fields.get("grant_type") !== "client_credentials") {
    throw new OAuthRefused("malformed", "unsupported_grant_type", "Give grant_type=client_credentials.");
  }
  return { channel, reply: { access_token: channel.standIns.token, expires_in: seconds, token_type: "Bearer" } };
}

/** Fails while the channel is shut out, so that neither `doctor` nor a bot's own check takes the token for a working one. */
function verify(channels: Channels, fields: URLSearchParams): TokenAnswer {
  const channel = requireToken(channels, fields);
  const { channelId } = channel.status.requireAllowed();
  return { channel, reply: { client_id: channelId, expires_in: SHORT_LIVED, scope: "P CM" } };
}

/** The stand-in goes on working: a bot often revokes its last token just after it has fetched the next. */
function revoke(channels: Channels, fields: URLSearchParams): TokenAnswer {
  return { channel: requireToken(channels, fields), reply: undefined };
}

function revokeAsClient(channels: Channels, fields: URLSearchParams): TokenAnswer {
  requireClient(channels, fields);
  return revoke(channels, fields);
}

const ENDPOINTS: Endpoint[] = [
  { route: "POST /v2/oauth/accessToken", answer: (channels, fields) => issue(channels, fields, SHORT_LIVED) },
  { route: "POST /oauth2/v3/token", answer: (channels, fields) => issue(channels, fields, STATELESS) },
  { route: "POST /v2/oauth/verify", answer: verify },
  { route: "POST /v2/oauth/revoke", answer: revoke },
  { route: "GET /oauth2/v2.1/verify", answer: verify },
  { route: "POST /oauth2/v2.1/revoke", answer: revokeAsClient },
];

export function findTokenEndpoint({ method, target }: Call): Endpoint | undefined {
  if (target.startsWith("/v2/bot/")) return undefined;
  const given = `${method} ${target.split("?")[0]}`;
  return ENDPOINTS.find(({ route }) => route === given);
}
