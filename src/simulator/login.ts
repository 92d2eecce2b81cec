/** LINE Login: a user's code, the tokens that it buys, and the checks of those. */
import { createHmac, randomBytes } from "node:crypto";
import { THIRTY_DAYS } from "./assertion.js";
import { authenticate } from "./bearer.js";
import { messageError, oauthError, SetupError } from "./errors.js";
import { type Call, type Endpoints, Reply, readForm, readJson } from "./http.js";
import { verifySecret } from "./oauth.js";
import type { Platform } from "./platform.js";

const LIFETIMES = { code: 600, access_token: THIRTY_DAYS, refresh_token: 3 * THIRTY_DAYS, id_token: 3600 };
const SCOPE = "profile openid";
const NAME = "A friend";

type Kind = keyof typeof LIFETIMES;

interface Consent {
  channelId: string;
  userId: string;
  /** Unix seconds. */
  expiresAt: number;
}

function listClaims({ channelId, userId, expiresAt }: Consent): object {
  const exp = Math.floor(expiresAt);
  return { iss: "https://access.line.me", sub: userId, aud: channelId, exp, iat: exp - LIFETIMES.id_token, name: NAME };
}

function signJwt(claims: object, secret: string): string {
  const parts = [{ typ: "JWT", alg: "HS256" }, claims];
  const signed = parts.map((part) => Buffer.from(JSON.stringify(part)).toString("base64url")).join(".");
  return `${signed}.${createHmac("sha256", secret).update(signed).digest("base64url")}`;
}

export class Logins {
  readonly #platform: Platform;
  /** By the kind and the value of a code or token. */
  readonly #consents = new Map<string, Consent>();

  constructor(platform: Platform) {
    this.#platform = platform;
  }

  /** Gives the code that LINE would send to the site's callback. */
  logIn(channelId: unknown, userId: unknown): string {
    if (typeof userId !== "string" || userId === "") throw new SetupError("A user ID is a non-empty string.");
    return this.#issue("code", this.#platform.channel(channelId).id, userId);
  }

  #issue(kind: Kind, channelId: string, userId: string): string {
    const consent = { channelId, userId, expiresAt: this.#platform.now() + LIFETIMES[kind] };
    const { secret } = this.#platform.channel(channelId);
    const value = kind === "id_token" ? signJwt(listClaims(consent), secret) : randomBytes(24).toString("base64url");
    this.#consents.set(`${kind} ${value}`, consent);
    return value;
  }

  find(kind: Kind, value: unknown): Consent | undefined {
    const consent = this.#consents.get(`${kind} ${value}`);
    return consent && consent.expiresAt > this.#platform.now() ? consent : undefined;
  }

  /** False if the channel has no such access token. */
  revoke(channelId: string, token: unknown): boolean {
    return this.find("access_token", token)?.channelId === channelId && this.#consents.delete(`access_token ${token}`);
  }

  /** A code works once. */
  exchange(kind: "code" | "refresh_token", form: URLSearchParams): object {
    const channelId = verifySecret(this.#platform, form);
    const consent = this.find(kind, form.get(kind));
    if (consent?.channelId !== channelId) throw oauthError("invalid_grant", `invalid ${kind}`);
    const issue = (wanted: Kind): string => this.#issue(wanted, channelId, consent.userId);
    const access = { access_token: issue("access_token"), token_type: "Bearer", expires_in: THIRTY_DAYS, scope: SCOPE };
    if (kind === "refresh_token") return { ...access, refresh_token: form.get(kind) };
    this.#consents.delete(`code ${form.get(kind)}`);
    return { ...access, refresh_token: issue("refresh_token"), id_token: issue("id_token") };
  }
}

/** Three of these are also endpoints for a channel's tokens. They leave what is no user's to `forChannels`. */
export function loginEndpoints(platform: Platform, logins: Logins, forChannels: Endpoints): Endpoints {
  const requireUser = ({ headers }: Call): string => {
    const consent = logins.find("access_token", headers.authorization?.replace(/^Bearer /, ""));
    if (!consent) throw messageError(401, "invalid token");
    return consent.userId;
  };
  const getUserInfo = (call: Call): object => ({ sub: requireUser(call), name: NAME });

  return {
    "POST /oauth2/v2.1/token": (call) => {
      const form = readForm(call);
      if (form.get("grant_type") === "authorization_code") return logins.exchange("code", form);
      if (form.get("grant_type") === "refresh_token") return logins.exchange("refresh_token", form);
      return forChannels["POST /oauth2/v2.1/token"]?.(call);
    },
    "GET /oauth2/v2.1/verify": (call) => {
      const consent = logins.find("access_token", call.query.get("access_token"));
      if (!consent) return forChannels["GET /oauth2/v2.1/verify"]?.(call);
      return { scope: SCOPE, client_id: consent.channelId, expires_in: Math.floor(consent.expiresAt - platform.now()) };
    },
    "POST /oauth2/v2.1/revoke": (call) => {
      const form = readForm(call);
      const isRevoked = logins.revoke(verifySecret(platform, form), form.get("access_token"));
      return isRevoked ? undefined : forChannels["POST /oauth2/v2.1/revoke"]?.(call);
    },
    "POST /oauth2/v2.1/verify": (call) => {
      const form = readForm(call);
      const consent = logins.find("id_token", form.get("id_token"));
      if (consent?.channelId !== form.get("client_id")) throw oauthError("invalid_request", "Invalid IdToken.");
      return listClaims(consent);
    },
    "GET /oauth2/v2.1/userinfo": getUserInfo,
    "POST /oauth2/v2.1/userinfo": getUserInfo,
    // These ID tokens are signed with the channel's secret, as in a web login, so no key is needed.
    "GET /oauth2/v2.1/certs": () => ({ keys: [] }),
    "GET /v2/profile": (call) => ({ userId: requireUser(call), displayName: NAME }),
    "GET /friendship/v1/status": (call) => {
      requireUser(call);
      return { friendFlag: true };
    },
    "POST /user/v1/deauthorize": (call) => {
      if (logins.revoke(authenticate(platform, call), readJson(call).userAccessToken)) return new Reply(204);
      throw messageError(400, "invalid token");
    },
  };
}
