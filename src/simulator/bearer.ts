/** The check that every call of the Messaging API begins with. */
import { messageError } from "./errors.js";
import type { Call } from "./http.js";
import type { Platform } from "./platform.js";

function unauthorized(reason: string): Error {
  return messageError(401, `Authentication failed due to the following reason: ${reason}.`);
}

/** Gives the ID of the channel whose valid token the call bears. Only a few endpoints take a retry key. */
export function authenticate(platform: Platform, call: Call, { takesRetryKey = false } = {}): string {
  const value = /^Bearer (\S+)$/.exec(call.headers.authorization ?? "")?.[1];
  if (!value) throw unauthorized("no token");
  const token = platform.tokens.get(value);
  if (!token) throw unauthorized("invalid token");
  if (!platform.isValid(token)) throw unauthorized("expired token");
  if (!takesRetryKey && call.headers["x-line-retry-key"] !== undefined) {
    throw messageError(400, "This endpoint does not take a retry key");
  }
  return token.channelId;
}
