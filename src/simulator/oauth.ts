/** The endpoints that issue, verify, list and revoke channel access tokens. */
import { THIRTY_DAYS, verifyAssertion } from "./assertion.js";
import { messageError, oauthError } from "./errors.js";
import { type Call, type Endpoints, readForm } from "./http.js";
import type { Platform, Token } from "./platform.js";

const TOKENS_PER_CHANNEL = 30;
const FIFTEEN_MINUTES = 15 * 60;

function readGrantForm(call: Call): URLSearchParams {
  const form = readForm(call);
  if (form.get("grant_type") !== "client_credentials") throw oauthError("invalid_request", "Invalid grant_type");
  return form;
}

export function verifySecret(platform: Platform, form: URLSearchParams): string {
  const channel = platform.channels.get(form.get("client_id") ?? "");
  if (!channel) throw oauthError("invalid_client", "invalid client_id");
  if (form.get("client_secret") !== channel.secret) throw oauthError("invalid_client", "invalid client_secret");
  return channel.id;
}

/** LINE does not say whether a stateless exchange needs `token_exp`, so both exchanges here do. */
function verifyAssertionGrant(platform: Platform, form: URLSearchParams): { channelId: string; tokenExp: number } {
  const { channelId, tokenExp } = verifyAssertion(platform, form);
  if (tokenExp === undefined) throw oauthError("invalid_client", "Invalid token_exp");
  return { channelId, tokenExp };
}

function verifyStatelessGrant(platform: Platform, form: URLSearchParams): string {
  if (form.has("client_assertion")) return verifyAssertionGrant(platform, form).channelId;
  const channel = platform.channels.get(form.get("client_id") ?? "");
  if (channel?.secret === form.get("client_secret")) return channel.id;
  throw oauthError("invalid_request", "Invalid 'client_credentials'.");
}

function findV21Token(platform: Platform, fields: URLSearchParams): Token | undefined {
  const value = fields.get("access_token") ?? "";
  if (value.split(".").length !== 3) throw oauthError("invalid_request", "The access token not JWS");
  const token = platform.tokens.get(value);
  return token?.kind === "v2.1" ? token : undefined;
}

function findOlderToken(platform: Platform, form: URLSearchParams): Token | undefined {
  const value = form.get("access_token") ?? "";
  if (!/^[A-Za-z0-9+/]+=*$/.test(value)) throw oauthError("invalid_request", "access_token in invalid format");
  return platform.tokens.get(value);
}

export function oauthEndpoints(platform: Platform): Endpoints {
  const issued = (token: Token, expires_in: number) => ({
    access_token: token.value,
    token_type: "Bearer",
    expires_in,
  });
  const verified = (token: Token, scope: string) => ({
    client_id: token.channelId,
    expires_in: Math.floor(token.expiresAt - platform.now()),
    scope,
  });

  return {
    "POST /oauth2/v2.1/token": (call) => {
      const { channelId, tokenExp } = verifyAssertionGrant(platform, readGrantForm(call));
      if (platform.validTokens(channelId, "v2.1").length >= TOKENS_PER_CHANNEL) {
        throw messageError(400, "The maximum number of access tokens has already been issued");
      }
      const token = platform.issue(channelId, "v2.1", tokenExp);
      return { ...issued(token, tokenExp), key_id: token.keyId };
    },

    "POST /oauth2/v3/token": (call) => {
      const channelId = verifyStatelessGrant(platform, readGrantForm(call));
      return issued(platform.issue(channelId, "stateless", FIFTEEN_MINUTES), FIFTEEN_MINUTES);
    },

    "GET /oauth2/v2.1/verify": ({ query }) => {
      const token = findV21Token(platform, query);
      if (!token) throw oauthError("invalid_request", "The access token malformed");
      if (!platform.isValid(token)) throw oauthError("invalid_request", "The access token expired");
      return verified(token, "profile chat_message.write");
    },

    "GET /oauth2/v2.1/tokens/kid": ({ query }) => {
      const { channelId } = verifyAssertion(platform, query);
      return { kids: platform.validTokens(channelId, "v2.1").map((token) => token.keyId) };
    },

    "POST /oauth2/v2.1/revoke": (call) => {
      const form = readForm(call);
      const channelId = verifySecret(platform, form);
      const token = findV21Token(platform, form);
      if (token?.channelId === channelId) platform.tokens.delete(token.value);
    },

    "POST /v2/oauth/accessToken": (call) => {
      const channelId = verifySecret(platform, readGrantForm(call));
      const oldest = platform.validTokens(channelId, "short-lived").at(-TOKENS_PER_CHANNEL);
      if (oldest) platform.tokens.delete(oldest.value);
      return issued(platform.issue(channelId, "short-lived", THIRTY_DAYS), THIRTY_DAYS);
    },

    "POST /v2/oauth/verify": (call) => {
      const token = findOlderToken(platform, readForm(call));
      if (!token || !platform.isValid(token)) throw oauthError("invalid_request", "access_token invalid");
      return verified(token, "P CM");
    },

    "POST /v2/oauth/revoke": (call) => {
      const token = findOlderToken(platform, readForm(call));
      if (token) platform.tokens.delete(token.value);
    },
  };
}
