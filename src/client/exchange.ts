/** Presenting an assertion to LINE, for a token or for the list of tokens. */
import { type AssertionReply, MAX_TOKEN_EXP, MIN_TOKEN_EXP, STATELESS_TOKEN_TTL } from "../shared/protocol.js";
import { quote, SignerError } from "./error.js";
import { badLineReply, callLine, type Line, type LineCall, type LineReply, lineRefused } from "./line.js";
import type { Replicas } from "./replicas.js";
import { fetchAssertion, fetchIdentity } from "./signer-api.js";
import type { SignerReply } from "./transport.js";

export type TokenKind = "v2.1" | "stateless";

export interface IssuedToken {
  value: string;
  kind: TokenKind;
  expiresIn: number;
  keyId: string | undefined;
  /** Seconds by which the signer's clock is ahead of LINE's. NaN if either sent no `Date`. */
  signerSkew: number;
}

/** An assertion lives a minute at least, so a smaller offset between the clocks explains no refusal. */
export const NOTABLE_SKEW = 55;

export const TOKEN_LIMIT_HINT = "Use stateless tokens or a shorter lifetime, or revoke tokens that are not in use.";

export function describeSkew(seconds: number): string {
  const size = Math.abs(seconds);
  const amount = size < 120 ? `${Math.round(size)} seconds` : `${Math.round(size / 60)} minutes`;
  return `${amount} ${seconds > 0 ? "ahead of" : "behind"}`;
}

/** Whether text can be a token, and so is safe in a header. */
export function isTokenText(value: unknown): value is string {
  return typeof value === "string" && /^[!-~]{1,8192}$/.test(value);
}

/** For the hint alone: LINE may reword its messages, so no decision rests on them. */
function explainRefusal(reply: LineReply, assertion: SignerReply<AssertionReply>): SignerError {
  const kid = quote(assertion.body.kid);
  const id = quote(assertion.body.channel_id);
  const skew = assertion.clockOffset - reply.clockOffset;
  if (/maximum number of access tokens/i.test(reply.reason)) {
    return new SignerError(
      "token_limit",
      `LINE holds 30 valid v2.1 tokens for channel ${id}, its limit`,
      TOKEN_LIMIT_HINT,
      reply,
    );
  }
  if (reply.status === 404) {
    const hint = "Register the public key in LINE's console, and give its kid to `line-signer key activate`.";
    return new SignerError("kid_not_registered", `LINE knows no key with the kid ${kid}`, hint, reply);
  }
  if (/clientId of key do not match/i.test(reply.reason)) {
    const problem = `LINE holds the key ${kid} for another channel than ${id}`;
    const hint = "Correct the channel's id in signer.yaml, or register the key in the right channel.";
    return new SignerError("key_channel_mismatch", problem, hint, reply);
  }
  // LINE documents its wording for an expired assertion only, so a large offset counts whatever the wording.
  const leastSkewToBlame = /\bexp\b/.test(reply.reason) ? NOTABLE_SKEW : STATELESS_TOKEN_TTL;
  if (reply.status === 400 && Math.abs(skew) >= leastSkewToBlame) {
    const problem = `LINE refused the assertion: the signer's clock is ${describeSkew(skew)} LINE's`;
    return new SignerError("clock_skew", problem, "Set the signer's clock, and give it a time source.", reply);
  }
  return lineRefused(reply, `Check the signer's clock, and that LINE's console gave the kid ${kid} for its key.`);
}

async function presentAssertion(
  line: Line,
  call: LineCall,
  assertion: SignerReply<AssertionReply>,
): Promise<LineReply> {
  const { client_assertion, client_assertion_type } = assertion.body;
  const reply = await callLine(line, { ...call, fields: { ...call.fields, client_assertion_type, client_assertion } });
  if (reply.status !== 200) throw explainRefusal(reply, assertion);
  return reply;
}

/** An assertion is good at either endpoint, so one meant for a stateless token must not be worth a longer one. */
async function statelessTokenExp(signer: Replicas): Promise<number> {
  return Math.min(STATELESS_TOKEN_TTL, (await fetchIdentity(signer)).body.max_token_exp);
}

/** `tokenExp` applies to v2.1 tokens, and defaults to the client's cap. `signerHeaders` go to the signer alone. */
export async function issueToken(
  signer: Replicas,
  line: Line,
  wanted: { channel: string; kind: TokenKind; tokenExp?: number | undefined },
  signerHeaders?: Record<string, string>,
): Promise<IssuedToken> {
  const { channel, kind } = wanted;
  const tokenExp = kind === "stateless" ? await statelessTokenExp(signer) : wanted.tokenExp;
  const assertion = await fetchAssertion(signer, channel, tokenExp, signerHeaders);
  const path = kind === "stateless" ? "/oauth2/v3/token" : "/oauth2/v2.1/token";
  const reply = await presentAssertion(
    line,
    { method: "POST", path, fields: { grant_type: "client_credentials" } },
    assertion,
  );
  const { access_token: value, expires_in: expiresIn, key_id: keyId } = reply.fields;
  if (!isTokenText(value)) throw badLineReply("has no usable access_token", reply);
  if (typeof expiresIn !== "number" || expiresIn < 1) throw badLineReply("has no usable expires_in", reply);
  return {
    value,
    kind,
    expiresIn: Math.min(expiresIn, MAX_TOKEN_EXP),
    keyId: quote(keyId, [value]) || undefined,
    signerSkew: assertion.clockOffset - reply.clockOffset,
  };
}

export async function listKeyIds(signer: Replicas, line: Line, channel: string): Promise<string[]> {
  // This assertion travels in a URL, which a proxy may log, so it is worth as little as can be.
  const assertion = await fetchAssertion(signer, channel, MIN_TOKEN_EXP);
  const reply = await presentAssertion(line, { method: "GET", path: "/oauth2/v2.1/tokens/kid" }, assertion);
  const { kids } = reply.fields;
  if (Array.isArray(kids) && kids.every((kid) => typeof kid === "string")) return kids;
  throw badLineReply("has no list of kids", reply);
}
