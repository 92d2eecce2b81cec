/** The JSON Schema of signer.yaml, for editors. Its fields come from the signer's own schema. `check` still decides. */
import { z } from "zod";
import { GATEWAY_GROUPS, RECIPIENTS } from "../../shared/protocol.js";
import { settingsSchema } from "../../signer/config/schema.js";
import { TRIAL_NAMES } from "../../signer/config/trial.js";

type Schema = z.core.JSONSchema.BaseSchema;

/** By the field's name with its parent's, or else by its name alone. */
const DESCRIPTIONS: Record<string, string> = {
  version: "The format of this file: 1.",
  notes: "With false, commands add no note to this file, since git has the history.",
  revision: "Set by a pipeline, such as a commit's hash. The audit log records it with the load.",
  listen: "The address and port for bots. Default: 127.0.0.1:8443.",
  ops: "The address and port for health checks and metrics, in plain HTTP.",
  seal: "The seal key's file, which opens the sealed files.",
  assertionTtl: "How long an assertion is valid, from 1m to 15m. Default: 15m.",
  tls: "The signer's certificate, and the CAs that it trusts.",
  "tls.cert": "The server's certificate with its intermediates.",
  "tls.key": "The server's private key.",
  passphraseFile: "The file with the key's passphrase.",
  clientCa: "The files of the CAs that issue the bots' certificates, each up to its root.",
  crl: "The files of revoked certificates. Once it is set, each CA needs a current one.",
  caKey: "The built-in CA's key. Only commands read it.",
  minVersion: "TLSv1.3, which is the default, or TLSv1.2.",
  audit: "The audit log and the call log.",
  dir: "The audit log's folder. Each signer needs its own.",
  callsDir: "The call log's folder. Default: calls, inside the audit folder.",
  maxFileSize: "A new file begins after this size. Default: 64MiB.",
  checkpointKey: "The Ed25519 private key that signs the logs.",
  checkpointInterval: "How often the logs are signed, from 1s to 10m. Default: 1m.",
  redis: "Redis, in which replicas share their limits: a URL, or a mapping with one.",
  url: "redis://HOST:PORT or rediss://USER@HOST:PORT.",
  passwordFile: "The file with Redis's password.",
  "redis.ca": "The CA of Redis's certificate.",
  "redis.cert": "The signer's client certificate for Redis.",
  "redis.key": "The key of that certificate.",
  serverName: "The name in Redis's certificate, if the URL has an address.",
  channels: "LINE's channels, each under a name of your choice.",
  id: "The channel ID from LINE's console.",
  "channels.disabled": "With true, the channel gets no assertions.",
  activeKid: "The kid of the key to sign with. Default: the only one.",
  keys: "The channel's signing keys.",
  kid: "The ID that LINE's console gave this key. A key without one does not sign.",
  file: "The key's file. Give this or pkcs11.",
  pkcs11: "The key's PKCS#11 URI, in an HSM.",
  created: "When the key was made. The commands write it.",
  deactivated: "When the key stopped signing. The commands write it.",
  secretFile: "The file with the channel secret, to verify webhooks.",
  clients: "The bots that may call, each under a name of your choice.",
  identity: "The name in the client's certificate: one of dns, uri and cn.",
  dns: "A DNS name, with no wildcard.",
  uri: "A URI, such as a SPIFFE ID.",
  cn: "A common name.",
  "clients.channels": "The names of the channels that it may use.",
  assertions: "With false, it may only verify webhooks.",
  maxTokenTtl: "The longest token that it may ask for, from 60s to 30d. Default: 1d.",
  rateLimit: "Its requests in a window. Default: 600/1m.",
  webhookRateLimit: "Its webhook verifications in a window. Default: 60000/1m.",
  from: "The addresses or networks that it may connect from. Default: any.",
  "clients.disabled": "With true, all its requests are refused.",
  gateway: "What its gateway lets the bot do.",
  allow:
    'The groups of calls, or single calls such as "POST /v2/bot/user/{id}/linkToken". Default: reply, profile, content.',
  limits: "By group, call or recipients: a count and a window such as 600/1m, or a list of those.",
  maxOffline: "How long its gateway sends while no signer answers, from 5s to 30d.",
  links: "The only addresses that its messages may link to. Absent: any.",
  contacts:
    'The only phone numbers and LINE IDs that its text may show, such as tel:021234567 and "@ourbank". Absent: any.',
  approved: "By group: the files of the only messages that it may send.",
  reply: "The files of its replies.",
  push: "The files of its pushes.",
  multicast: "The files of its multicasts.",
  broadcast: "The files of its broadcasts and narrowcasts.",
  trial:
    "The rules that refuse nothing, and only report: links, contacts, approved or approved.GROUP. True is all of them.",
  record: "With true, the signer records each call and webhook before it goes on.",
  issued: "What the built-in CA issued for it. The commands write this, and it grants nothing.",
  keySha256: "The SHA-256 of the certificate's key.",
  expires: "When the certificate expires.",
  "issued.ca": "The SHA-256 of the issuing CA's key.",
  revokedKeys: "The hashes of revoked keys, and the IDs that `client revoke` writes. Each is a block.",
  blocked: "The IDs of the other blocks.",
  unblocked: "The IDs of the blocks that have ended. Nothing else ends one.",
};

const MERGE_KEY = { "<<": { description: "YAML's merge key." } };

const anyCase = (word: string): string => word.replace(/[a-z]/g, (letter) => `[${letter}${letter.toUpperCase()}]`);

/** An entry of `allow` or `limits`. The first form is for completion. The second takes other spellings and single calls. */
function gatewayEntry(words: readonly string[]): Schema {
  const pattern = `^\\s*(${words.map(anyCase).join("|")}|[A-Za-z]+ +/\\S+)\\s*$`;
  return { anyOf: [{ enum: [...words] }, { type: "string", pattern }] };
}

function widenItem(item: Schema, name: string): Schema {
  if (name === "allow") return gatewayEntry(GATEWAY_GROUPS);
  if (name !== "trial") return widen(item, name);
  const pattern = `^\\s*(${TRIAL_NAMES.map(anyCase).join("|").replaceAll(".", "\\.")})\\s*$`;
  return { anyOf: [{ enum: TRIAL_NAMES }, { type: "string", pattern }] };
}

/** A merge key may bring any field, also a required one. */
function widenFields({ properties = {}, required = [] }: Schema, name: string): Schema {
  const fields = Object.entries(properties).map(([field, schema]) => [
    field,
    { description: DESCRIPTIONS[`${name}.${field}`] ?? DESCRIPTIONS[field], ...widen(schema as Schema, field) },
  ]);
  const mapping: Schema = {
    type: "object",
    properties: { ...Object.fromEntries(fields), ...MERGE_KEY },
    additionalProperties: false,
    ...(required.length > 0 && { if: { required: ["<<"] }, else: { required } }),
  };
  return name === "redis" ? { anyOf: [{ type: "string" }, mapping] } : mapping;
}

/** One text alone counts as a list of one. */
function widenList({ items }: Schema, name: string): Schema {
  const item = widenItem(items as Schema, name);
  const list: Schema = { type: "array", items: item };
  return { anyOf: item.type === "object" ? [list] : [list, item] };
}

/** `channels`, `clients` or `limits`. */
function widenEntries({ additionalProperties }: Schema, name: string): Schema {
  const entry = widen(additionalProperties as Schema, name);
  const mapping: Schema = { type: "object", properties: MERGE_KEY, additionalProperties: entry };
  return name === "limits"
    ? { ...mapping, propertyNames: gatewayEntry([...GATEWAY_GROUPS, RECIPIENTS, "<<"]) }
    : mapping;
}

/** Adds the other spellings that the signer takes for the field `name`, and the descriptions. */
function widen(schema: Schema, name: string): Schema {
  const { type, anyOf, properties } = schema;
  if (anyOf) return { anyOf: anyOf.map((each) => widen(each as Schema, name)) };
  if (properties) return widenFields(schema, name);
  if (type === "array") return widenList(schema, name);
  if (type === "object") return widenEntries(schema, name);
  if (type === "string") return { anyOf: [{ type }, { type: "number" }] };
  return { type };
}

export function jsonSchema(): object {
  const strict = z.toJSONSchema(settingsSchema, { io: "input", target: "draft-7", unrepresentable: "any" });
  return {
    $schema: "http://json-schema.org/draft-07/schema#",
    title: "signer.yaml",
    ...widen(strict, ""),
    // A field of any name may hold anchors, and a schema cannot see those.
    additionalProperties: true,
  };
}
