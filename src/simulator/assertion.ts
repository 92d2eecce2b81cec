/** LINE's checks on an assertion, written from its documentation and not from the signer. */
import { verify } from "node:crypto";
import { parseObject } from "./http.js";
import type { Platform } from "./platform.js";
import { messageRefusal, oauthRefusal } from "./refusal.js";

const THIRTY_MINUTES = 30 * 60;
export const THIRTY_DAYS: number = 30 * 24 * 60 * 60;

function check(holds: unknown, description: string): asserts holds {
  if (!holds) throw oauthRefusal("invalid_client", description);
}

function within(value: unknown, above: number, upTo: number): value is number {
  return Number.isInteger(value) && (value as number) > above && (value as number) <= upTo;
}

/** Verifies the assertion in a form or query. `tokenExp` is undefined when the claim is absent or out of range. */
export function verifyAssertion(
  platform: Platform,
  fields: URLSearchParams,
): { channelId: string; tokenExp: number | undefined } {
  if (fields.get("client_assertion_type") !== "urn:ietf:params:oauth:client-assertion-type:jwt-bearer") {
    throw oauthRefusal("invalid_request", "Invalid client_assertion_type");
  }
  const [, head = "", payload = "", signature = ""] =
    /^([\w-]+)\.([\w-]+)\.([\w-]+)$/.exec(fields.get("client_assertion") ?? "") ?? [];
  const [header, claims] = [head, payload].map((part) => parseObject(Buffer.from(part, "base64url").toString()));
  check(header && claims, "Invalid client_assertion");
  check(header.alg === "RS256" && header.typ === "JWT" && typeof header.kid === "string", "Invalid header");

  const registered = platform.keys.get(header.kid);
  if (!registered) throw messageRefusal(404, "Cannot find channel key that satisfies the conditions");
  const signed = Buffer.from(`${head}.${payload}`);
  check(verify("RSA-SHA256", signed, registered.key, Buffer.from(signature, "base64url")), "Invalid signature");

  check(claims.iss === registered.channelId, "iss and clientId of key do not match");
  check(claims.sub === claims.iss, "Invalid sub");
  check(claims.aud === "https://api.line.me/", "Invalid aud");
  check(within(claims.exp, platform.now(), platform.now() + THIRTY_MINUTES), "Invalid exp");
  const tokenExp = within(claims.token_exp, 0, THIRTY_DAYS) ? claims.token_exp : undefined;
  return { channelId: registered.channelId, tokenExp };
}
