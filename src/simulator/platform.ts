/** What LINE remembers: channels, keys, tokens and messages, under a clock that can be moved. */
import { createPublicKey, type JsonWebKey, type KeyObject, randomBytes, randomUUID } from "node:crypto";
import { SetupError } from "./errors.js";

const KEYS_PER_CHANNEL = 2;
const CENTURY = 100 * 365 * 86_400;
/** With more tokens than this, the expired ones are forgotten. */
const SWEEP_ABOVE = 100_000;

/** LINE's counts of what is sent from its own screens, with no token. */
const CONSOLE_KINDS = [
  "broadcast",
  "targeting",
  "chat",
  "ccManualReply",
  "thirdPartyChatTool",
  "stepMessage",
  "autoResponse",
  "welcomeResponse",
  "ccAutoReply",
] as const;

export type ConsoleKind = (typeof CONSOLE_KINDS)[number];

export type TokenKind = "long-lived" | "short-lived" | "v2.1" | "stateless";

export interface Channel {
  id: string;
  secret: string;
}

export interface Token {
  value: string;
  kind: TokenKind;
  channelId: string;
  keyId: string;
  /** Unix seconds. */
  expiresAt: number;
}

export interface SentMessage {
  channelId: string;
  kind: "reply" | "push" | "multicast" | "narrowcast" | "broadcast" | "pnp" | "service";
  /** The recipient of a push, or the hashed phone number of a notification. */
  to?: string;
  /** Those of a multicast. */
  recipients?: string[];
  replyToken?: string;
  /** For a template, one: the fields that fill it in. */
  messages: Record<string, unknown>[];
}

/** Applies the console's rules to a pasted JWK. */
function importPublicJwk(pasted: unknown): KeyObject {
  if (typeof pasted !== "object" || pasted === null) throw new SetupError("The public key must be a JWK object.");
  const jwk = pasted as JsonWebKey;
  const verifies = jwk.use === "sig" || JSON.stringify(jwk.key_ops) === '["verify"]';
  if ("d" in jwk) throw new SetupError("That is a private key. Register the public JWK.");
  if ("kid" in jwk) throw new SetupError("The JWK must have no kid: registering it gives one.");
  if (jwk.kty !== "RSA" || jwk.alg !== "RS256") throw new SetupError('The JWK needs kty "RSA" and alg "RS256".');
  if (!verifies) throw new SetupError('The JWK needs use "sig" or key_ops ["verify"].');
  if (typeof jwk.n !== "string" || typeof jwk.e !== "string") throw new SetupError("The JWK needs n and e.");
  const key = createPublicKey({ key: jwk, format: "jwk" });
  if (key.asymmetricKeyDetails?.modulusLength !== 2048) throw new SetupError("The key must have exactly 2048 bits.");
  return key;
}

/** The two older kinds are plain base64, with the `+`, `/` and `=` that a form must escape. The others have dots. */
function mintValue(kind: TokenKind): string {
  if (kind === "long-lived" || kind === "short-lived") return randomBytes(128).toString("base64");
  return [15, 96, 32].map((size) => randomBytes(size).toString("base64url")).join(".");
}

export class Platform {
  readonly messages: SentMessage[] = [];
  readonly channels: Map<string, Channel> = new Map();
  readonly keys: Map<string, { channelId: string; key: KeyObject }> = new Map();
  /** Expired tokens stay for a while, since LINE tells an expired token from an unknown one. */
  readonly tokens: Map<string, Token> = new Map();
  /** What users sent, by channel ID and message ID. */
  readonly contents: Map<string, { type: string; bytes: Uint8Array }> = new Map();
  /** What each channel has sent, by its ID and the day. */
  readonly counts: Map<string, Record<string, number>> = new Map();
  #offset = 0;

  /** Unix seconds. */
  now(): number {
    return Date.now() / 1000 + this.#offset;
  }

  /** As `yyyyMMdd`, in UTC+9. */
  today(): string {
    return new Date((this.now() + 9 * 3600) * 1000).toISOString().slice(0, 10).replaceAll("-", "");
  }

  count(channelId: string, field: string, messages: number): void {
    const key = `${channelId} ${this.today()}`;
    const counts = this.counts.get(key);
    this.counts.set(key, { ...counts, [field]: (counts?.[field] ?? 0) + messages });
  }

  sendFromConsole(id: unknown, kind: unknown, recipients: unknown = 1): void {
    const known = CONSOLE_KINDS.find((each) => each === kind);
    if (!known) throw new SetupError(`The kind is one of ${CONSOLE_KINDS.join(", ")}.`);
    if (typeof recipients !== "number" || !Number.isSafeInteger(recipients) || recipients < 1) {
      throw new SetupError("Give the number of recipients, from 1.");
    }
    this.count(this.channel(id).id, known, recipients);
  }

  advanceClock(seconds: unknown): void {
    if (typeof seconds !== "number" || !(Math.abs(this.#offset + seconds) < CENTURY / 2)) {
      throw new SetupError("Give a number of seconds that keeps the clock within 50 years of today.");
    }
    this.#offset += seconds;
  }

  addChannel(id: unknown, secret: unknown = randomBytes(16).toString("hex")): Channel {
    if (typeof id !== "string" || !/^\d{1,20}$/.test(id)) throw new SetupError("A channel ID is a string of digits.");
    if (typeof secret !== "string" || secret === "") throw new SetupError("A channel secret is a non-empty string.");
    if (this.channels.has(id)) throw new SetupError(`Channel ${id} exists already.`);
    this.channels.set(id, { id, secret });
    return { id, secret };
  }

  channel(id: unknown): Channel {
    const channel = this.channels.get(id as string);
    if (!channel) throw new SetupError("There is no such channel. Add it first, and give its ID as a string.");
    return channel;
  }

  registerKey(id: unknown, jwk: unknown, kid: unknown = randomUUID()): string {
    const channelId = this.channel(id).id;
    const key = importPublicJwk(jwk);
    if (typeof kid !== "string" || kid === "") throw new SetupError("A kid is a non-empty string.");
    if (this.keys.has(kid)) throw new SetupError("That kid is registered already.");
    const registered = [...this.keys.values()].filter((each) => each.channelId === channelId);
    if (registered.length >= KEYS_PER_CHANNEL) {
      throw new SetupError(`A channel holds ${KEYS_PER_CHANNEL} keys at most. Delete one first.`);
    }
    this.keys.set(kid, { channelId, key });
    return kid;
  }

  deleteKey(id: unknown, kid: unknown): void {
    if (this.keys.get(kid as string)?.channelId !== this.channel(id).id) {
      throw new SetupError("The channel has no key with that kid.");
    }
    this.keys.delete(kid as string);
  }

  addContent(id: unknown, type: unknown, bytes: unknown): string {
    if (typeof type !== "string" || !/^[\w.+-]+\/[\w.+-]+$/.test(type) || !(bytes instanceof Uint8Array)) {
      throw new SetupError("Content needs a type such as image/jpeg, and its bytes.");
    }
    const messageId = String(100_001 + this.contents.size);
    this.contents.set(`${this.channel(id).id} ${messageId}`, { type, bytes });
    return messageId;
  }

  issueLongLivedToken(id: unknown): string {
    const channelId = this.channel(id).id;
    for (const earlier of this.validTokens(channelId, "long-lived")) this.tokens.delete(earlier.value);
    return this.issue(channelId, "long-lived", CENTURY).value;
  }

  issue(channelId: string, kind: TokenKind, lifetime: number): Token {
    if (this.tokens.size > SWEEP_ABOVE) {
      for (const token of this.tokens.values()) if (!this.isValid(token)) this.tokens.delete(token.value);
    }
    const keyId = randomBytes(16).toString("base64url");
    const token = { value: mintValue(kind), kind, channelId, keyId, expiresAt: this.now() + lifetime };
    this.tokens.set(token.value, token);
    return token;
  }

  isValid(token: Token): boolean {
    return token.expiresAt > this.now();
  }

  /** Oldest first. */
  validTokens(channelId: string, kind: TokenKind): Token[] {
    const tokens = [...this.tokens.values()];
    return tokens.filter((token) => token.channelId === channelId && token.kind === kind && this.isValid(token));
  }
}
