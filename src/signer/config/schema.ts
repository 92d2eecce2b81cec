/** signer.yaml, format version 1. Paths stay as they were written; durations become seconds. */
import { z } from "zod";
import { DEFAULT_ALLOW, MAX_ASSERTION_TTL, MAX_TOKEN_EXP, MIN_TOKEN_EXP } from "../../shared/protocol.js";
import { isNetwork } from "../core/networks.js";
import { MAX_CHECKPOINT_INTERVAL } from "../log/format.js";
import * as is from "./fields.js";

/** A mapping by name. Left empty, it has no entries. */
const named = <T>(entry: z.ZodType<T>) =>
  z
    .record(is.name, entry, {
      error: ({ code }) => (code === "invalid_key" ? is.NAME_RULE : "a mapping by name"),
    })
    .nullish()
    .transform((entries) => new Map(Object.entries<T>(entries ?? {})));

const listOrEmpty = <T>(item: z.ZodType<T>) =>
  is
    .list(item)
    .nullish()
    .transform((items) => items ?? []);

const key = is
  .fields({
    kid: is.kid.optional(),
    file: is.path.optional(),
    passphraseFile: is.path.optional(),
    pkcs11: z.string({ error: "a PKCS#11 URI" }).optional(),
    created: is.time.optional(),
    deactivated: is.time.optional(),
  })
  .refine(({ file, pkcs11 }) => (file === undefined) !== (pkcs11 === undefined), "exactly one of file and pkcs11");

const channel = is.fields({
  id: is.matching(/^\d{1,20}$/, "the channel ID from LINE's console: digits alone"),
  disabled: is.flag.default(false),
  activeKid: is.kid.optional(),
  keys: listOrEmpty(key),
  secretFile: is.path.optional(),
});

const identity = is
  .fields({
    dns: is.matching(is.DNS_PATTERN, "a DNS name, with no wildcard").optional(),
    uri: is
      .matching(/^[a-z][a-z0-9+.-]*:[!-)+-~]{1,2000}$/i, "a URI such as spiffe://bank/bot, with no wildcard")
      .optional(),
    cn: is.matching(/^[^\p{Cc}*]{1,64}$/u, "a common name of up to 64 characters, with no wildcard").optional(),
  })
  .refine((names) => Object.keys(names).length === 1, "exactly one of dns, uri and cn")
  .transform(({ dns, uri, cn = "" }): { kind: "dns" | "uri" | "cn"; value: string } => {
    if (dns) return { kind: "dns", value: dns };
    if (uri) return { kind: "uri", value: uri };
    return { kind: "cn", value: cn };
  });

/** Two of a gateway's questions to the signer may be up to 5 seconds apart. */
const MIN_OFFLINE = 5;

const atMost = <T>(most: number, item: z.ZodType<T>) =>
  is.list(item).refine((items) => items.length <= most, `at most ${most} entries`);

const messageFiles = atMost(100, is.path).optional();

const gateway = is.fields({
  allow: is.list(is.gatewayEntry).default(DEFAULT_ALLOW),
  limits: z
    .record(is.limitEntry, is.windows, {
      error: ({ code }) =>
        code === "invalid_key" ? `recipients, or ${is.ALLOW_RULE}` : "a mapping, such as { push: 600/1m }",
    })
    .default({}),
  maxOffline: is.duration(MIN_OFFLINE, MAX_TOKEN_EXP).optional(),
  links: atMost(200, is.link).optional(),
  contacts: atMost(200, is.contact).optional(),
  approved: is
    .fields({ reply: messageFiles, push: messageFiles, multicast: messageFiles, broadcast: messageFiles })
    .optional(),
  trial: is.trial.optional(),
  record: is.flag.optional(),
});

const client = is.fields({
  identity,
  channels: is.list(is.name),
  assertions: is.flag.default(true),
  maxTokenTtl: is.duration(MIN_TOKEN_EXP, MAX_TOKEN_EXP).default(86_400),
  rateLimit: is.rateLimit.default({ max: 600, seconds: 60 }),
  webhookRateLimit: is.rateLimit.default({ max: 60_000, seconds: 60 }),
  from: is
    .list(is.parsed("an address or a network, such as 10.1.0.0/16", (text) => (isNetwork(text) ? text : undefined)))
    .optional(),
  disabled: is.flag.default(false),
  gateway: gateway.optional(),
  /** What the built-in CA issued, oldest first. It informs `client list`, `client revoke` and `ca retire`, and grants nothing. */
  issued: listOrEmpty(is.fields({ keySha256: is.sha256, expires: is.time, ca: is.sha256 })),
});

const REDIS_URL = /^rediss?:\/\/([\w.-]+@)?([\w.-]+|\[[0-9a-f:]+\])(:\d{1,5})?(\/\d{0,3})?$/i;

const redis = z.preprocess(
  (value) => (typeof value === "string" ? { url: value } : value),
  is
    .fields({
      url: is.parsed("redis://HOST:PORT or rediss://USER@HOST:PORT, with any password in redis.passwordFile", (text) =>
        REDIS_URL.test(text) && URL.canParse(text) ? text : undefined,
      ),
      passwordFile: is.path.optional(),
      ca: is.path.optional(),
      cert: is.path.optional(),
      key: is.path.optional(),
      serverName: is.parsed("a host name", (text) => (is.DNS_PATTERN.test(text) ? text : undefined)).optional(),
    })
    .refine(({ cert, key }) => !cert === !key, "both cert and key, or neither")
    .refine(
      ({ url, ca, cert, serverName }) => !(ca || cert || serverName) || url.startsWith("rediss:"),
      "a rediss:// URL when ca, cert or serverName is set",
    ),
);

const tlsVersion = is.parsed("TLSv1.3 or TLSv1.2", (text) => {
  const minor = /^(?:tls ?v?)?1[._]([23])$/i.exec(text)?.[1];
  if (!minor) return undefined;
  return minor === "2" ? ("TLSv1.2" as const) : ("TLSv1.3" as const);
});

const schema = is.fields({
  version: is.matching(/^1$/, "1, the only format that this release reads").optional(),
  notes: is.flag.optional(),
  revision: is.matching(/^\P{Cc}{1,200}$/u, "one line of up to 200 characters, such as a commit's hash").optional(),
  listen: is.address.default({ host: "127.0.0.1", port: 8443 }),
  ops: is.address.optional(),
  seal: is.path.optional(),
  assertionTtl: is.duration(60, MAX_ASSERTION_TTL).default(MAX_ASSERTION_TTL),
  tls: is.fields({
    cert: is.path,
    key: is.path,
    passphraseFile: is.path.optional(),
    clientCa: is.paths,
    crl: is.paths.optional(),
    caKey: is.path.optional(),
    minVersion: tlsVersion.default("TLSv1.3"),
  }),
  audit: is.fields({
    dir: is.path,
    callsDir: is.path.optional(),
    maxFileSize: is.size.default(64 * 1024 * 1024),
    checkpointKey: is.path.optional(),
    checkpointInterval: is.duration(1, MAX_CHECKPOINT_INTERVAL).default(60),
  }),
  redis: redis.optional(),
  channels: named(channel),
  clients: named(client),
  revokedKeys: listOrEmpty(is.sha256),
  blocked: listOrEmpty(is.namedBlockId),
  unblocked: listOrEmpty(is.blockId),
});

export type Settings = Omit<z.output<typeof schema>, "channels"> & { channels: Map<string, ChannelSettings> };
/** Only a block sets `webhooksDisabled`. */
export type ChannelSettings = z.output<typeof channel> & { webhooksDisabled?: boolean };
export type KeySettings = z.output<typeof key>;
export type ClientSettings = z.output<typeof client>;
export type GatewaySettings = z.output<typeof gateway>;
export type RedisSettings = z.output<typeof redis>;

/** What is left of a faulty configuration once its faulty parts are taken out. */
export type PartialSettings = Omit<Settings, "tls" | "audit"> & Partial<Pick<Settings, "tls" | "audit">>;

export const DEFAULT_GATEWAY: GatewaySettings = gateway.parse({});

export const TOP_FIELDS: string[] = Object.keys(schema.shape);

/** The schema of each field, to read one field of a file that is not valid as a whole. */
export const FIELDS: {
  tls: typeof schema.shape.tls.shape;
  audit: typeof schema.shape.audit.shape;
  channel: typeof channel.shape;
  client: typeof client.shape;
} = { tls: schema.shape.tls.shape, audit: schema.shape.audit.shape, channel: channel.shape, client: client.shape };

export const settingsSchema: z.ZodType<Settings> = schema;
export const partialSchema: z.ZodType<PartialSettings> = schema.partial({ tls: true, audit: true });
