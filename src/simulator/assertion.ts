/** LINE's checks on an assertion, written from its documentation and not from the signer. */
import { verify } from "node:crypto";
import { messageError, oauthError } from "./errors.js";
import { parseObject } from "./http.js";
import type { Platform } from "./platform.js";

const THIRTY_MINUTES = 30 * 60;
export const THIRTY_DAYS: number = 30 * 24 * 60 * 60;

function check(holds: unknown, description: string): asserts holds {
  if (!holds) throw oauthError("invalid_client", description);
}

function decodePart(base64url: string): Record<string, unknown> | undefined {
  return parseObject(Buffer.from(base64url, "base64url").toString());
}

function isIntegerBetween(value: unknown, above: number, upTo: number): value is number {
  return typeof value === "number" && Number.isInteger(value) && value > above && value <= upTo;
}

/** Verifies the assertion in a form or query. `tokenExp` is undefined when the claim is absent or out of range. */
export function verifyAssertion(
  platform: Platform,
  fields: URLSearchParams,
): { channelId: string; tokenExp: number | undefined } {
  if (fields.get("client_assertion_type") !== "urn:ietf:params:oauth:client-assertion-type:jwt-bearer") {
    throw oauthError("invalid_request", "Invalid client_assertion_type");
  }
  const jwt = fields.get("client_assertion") ?? "";
  check(/^[\w-]+\.[\w-]+\.[\w-]+$/.test(jwt), "Invalid client_assertion");
  const [head = "", payload = "", signature = ""] = jwt.split(".");
  const header = decodePart(head);
  const claims = decodePart(payload);
  check(header && claims, "Invalid client_assertion");
  check(header.alg === "RS256" && header.typ === "JWT" && typeof header.kid === "string", "Invalid header");

  const registered = platform.keys.get(header.kid);
  if (!registered) throw messageError(404, "Cannot find channel key that satisfies the conditions");
  const signed = Buffer.from(`${head}.${payload}`);
  check(verify("RSA-SHA256", signed, registered.key, Buffer.from(signature, "base64url")), "Invalid signature");

  check(claims.iss === registered.channelId, "iss and clientId of key do not match");
  check(claims.sub === claims.iss, "Invalid sub");
  check(claims.aud === "https://api.line.me/", "Invalid aud");
  check(isIntegerBetween(claims.exp, platform.now(), platform.now() + THIRTY_MINUTES), "Invalid exp");
  const tokenExp = isIntegerBetween(claims.token_exp, 0, THIRTY_DAYS) ? claims.token_exp : undefined;
  return { channelId: registered.channelId, tokenExp };
}
