/** Turns a grant into a JWT. Every claim is built here, and from the grant alone. */
import { hash } from "node:crypto";
import { LINE_AUDIENCE, MAX_ASSERTION_TTL } from "../../shared/protocol.js";
import { type Grant, isGrant } from "./policy.js";

export type JwtHeader = { alg: "RS256"; typ: "JWT"; kid: string };

/** Exactly what LINE's console accepts. It rejects a JWK that has a `kid`. */
export type PublicJwk = { kty: "RSA"; alg: "RS256"; use: "sig"; n: string; e: string };

/** A channel's key as the rest of the program sees it: able to sign, and unable to reveal itself. */
export interface SigningKey {
  /** Rejects with a Failure while the key cannot be reached. */
  publicJwk(): Promise<PublicJwk>;
  signJwt(header: JwtHeader, claims: Record<string, string | number>): Promise<string>;
}

export interface ActiveKey {
  readonly kid: string;
  readonly key: SigningKey;
}

export interface Assertion {
  readonly jwt: string;
  readonly sha256: string;
  readonly exp: number;
}

export type Mint = (grant: Grant, active: ActiveKey, nowMs: number) => Promise<Assertion>;

async function sign({ channel, tokenExp }: Grant, { kid, key }: ActiveKey, exp: number): Promise<Assertion> {
  const claims = { iss: channel.id, sub: channel.id, aud: LINE_AUDIENCE, exp, token_exp: tokenExp };
  const jwt = await key.signJwt({ alg: "RS256", typ: "JWT", kid }, claims);
  return { jwt, sha256: hash("sha256", jwt), exp };
}

/** RS256 is deterministic, so equal requests within one second share one signature. None outlives its second. */
export function createMint(): Mint {
  let currentSecond = 0;
  let byKey = new Map<ActiveKey, Map<string, Promise<Assertion>>>();

  return (grant, active, nowMs) => {
    if (!isGrant(grant)) throw new TypeError("only policy can make a grant");
    const now = Math.floor(nowMs / 1000);
    if (now !== currentSecond) {
      currentSecond = now;
      byKey = new Map();
    }

    const exp = now + Math.min(grant.assertionTtl, MAX_ASSERTION_TTL);
    const claims = `${grant.channel.id} ${exp} ${grant.tokenExp}`;
    const byClaims = byKey.get(active) ?? new Map<string, Promise<Assertion>>();
    const assertion = byClaims.get(claims) ?? sign(grant, active, exp);
    byClaims.set(claims, assertion);
    byKey.set(active, byClaims);
    return assertion;
  };
}
