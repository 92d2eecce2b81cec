/** Asking LINE about a token of any kind, and revoking it. Neither involves the signer. */
import { quote, SignerError } from "./error.js";
import { isTokenText } from "./exchange.js";
import {
  badLineReply,
  callLine,
  LINE_OPTIONS,
  type LineCall,
  type LineOptions,
  lineRefused,
  parseLineOptions,
} from "./line.js";
import { checkNames, invalidOption } from "./options.js";

export type TokenStatus =
  | { valid: false }
  | { valid: true; kind: "stateless" }
  | { valid: true; kind: "v2.1" | "long-or-short-lived"; channelId: string; expiresIn: number };

/** The POST comes first, so that a valid long-lived token never appears in a URL. */
const VERIFY_ENDPOINTS = [
  { kind: "long-or-short-lived", method: "POST", path: "/v2/oauth/verify" },
  { kind: "v2.1", method: "GET", path: "/oauth2/v2.1/verify" },
] as const;

/** Tokens are opaque, so the kind is told by which endpoint knows the token. */
export async function verifyToken(token: string, options: LineOptions = {}): Promise<TokenStatus> {
  checkNames(options, LINE_OPTIONS);
  if (!isTokenText(token)) throw invalidOption("That is not a token", "Give the token alone, without `Bearer`.");
  const line = parseLineOptions(options);
  const fields = { access_token: token };
  for (const { kind, method, path } of VERIFY_ENDPOINTS) {
    const reply = await callLine(line, { method, path, fields });
    if (reply.status === 400) continue;
    if (reply.status !== 200) throw lineRefused(reply, "Check LINE's URL.");
    const { client_id: channelId, expires_in: expiresIn } = reply.fields;
    if (typeof channelId !== "string" || typeof expiresIn !== "number") throw badLineReply("describes no token", reply);
    return { valid: true, kind, channelId: quote(channelId), expiresIn };
  }
  // LINE documents no way to verify a stateless token, and to call a live one dead would mislead. So try it.
  const reply = await callLine(line, { method: "GET", path: "/v2/bot/info", bearer: token });
  if (reply.status === 401) return { valid: false };
  if (reply.status !== 200) throw lineRefused(reply, "The token may be valid: treat it so for 15 minutes.");
  if (typeof reply.fields.userId !== "string") throw badLineReply("describes no bot", reply);
  return { valid: true, kind: "stateless" };
}

/**
 * Gives true once LINE no longer accepts the token, and false if it did not before either. A v2.1 token
 * takes the channel secret, which makes this an operator's act.
 */
export async function revokeToken(
  token: string,
  options: LineOptions & { channelSecret?: string | undefined } = {},
): Promise<boolean> {
  checkNames(options, [...LINE_OPTIONS, "channelSecret"]);
  const { channelSecret, ...lineOptions } = options;
  const status = await verifyToken(token, lineOptions);
  if (!status.valid) return false;
  if (status.kind === "stateless") {
    throw new SignerError("not_revocable", "A stateless token cannot be revoked", "It ends within 15 minutes.");
  }
  let call: LineCall = { method: "POST", path: "/v2/oauth/revoke", fields: { access_token: token } };
  if (status.kind === "v2.1") {
    if (!channelSecret) {
      const hint = "Give the secret: channelSecret in code, --secret-file on the command line.";
      throw invalidOption(`Revoking a v2.1 token takes the secret of channel ${status.channelId}`, hint);
    }
    const fields = { access_token: token, client_id: status.channelId, client_secret: channelSecret };
    call = { method: "POST", path: "/oauth2/v2.1/revoke", fields };
  }
  const reply = await callLine(parseLineOptions(lineOptions), call);
  if (reply.status !== 200) throw lineRefused(reply, `Check the secret of channel ${status.channelId}.`);
  // LINE answers 200 whether or not it revoked anything.
  if (!(await verifyToken(token, lineOptions)).valid) return true;
  throw new SignerError("line_refused", "LINE took the revocation, yet the token is still valid", "Try again.", reply);
}
