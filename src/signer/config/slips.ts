/** Warns of settings that are valid, but that their writer is unlikely to have meant. */
import { isIP } from "node:net";
import { formatDuration } from "../../shared/duration.js";
import type { Findings, Warning } from "./findings.js";
import type { ClientSettings, PartialSettings } from "./schema.js";
import type { Path } from "./yaml/values.js";

type Identity = ClientSettings["identity"];

const LONG_TOKEN = 7 * 86_400;

const codePoint = (character: string): string =>
  `U+${character.codePointAt(0)?.toString(16).toUpperCase().padStart(4, "0")}`;

function findCommonNameSlip(value: string): Warning | undefined {
  if (/(^|[,/+] ?)(CN|OU?|DC|C|L|ST) ?=/i.test(value)) {
    return {
      cause: "it is a whole subject, and not a common name",
      hint: 'Give the value of CN alone: "bot" for CN=bot,O=Bank.',
    };
  }
  const [quote] = /[\u2018\u2019\u201c\u201d]/.exec(value) ?? [];
  if (quote) return { cause: `it has a smart quote (${codePoint(quote)})`, hint: "Type it again with plain quotes." };
  const [space] = /[^\S ]|\p{Cf}/u.exec(value) ?? [];
  if (space)
    return { cause: `it has a no-break, full-width or invisible space (${codePoint(space)})`, hint: "Type it again." };
  if (value !== value.normalize("NFC")) {
    return {
      cause: "its letters are decomposed (NFD), as macOS copies them",
      hint: "Type it again, or convert it to NFC.",
    };
  }
  return undefined;
}

function findIdentitySlip({ kind, value }: Identity): Warning | undefined {
  if (/\$\{\w+\}/.test(value)) return { cause: "variables are not expanded", hint: "Write the value out." };
  if (kind === "cn") return findCommonNameSlip(value);
  if (kind === "dns" && isIP(value))
    return { cause: "it is an IP address, and not a DNS name", hint: "Limit addresses with `from`." };
  if (kind === "uri" && /^(URI|URL|DNS):/i.test(value))
    return { cause: "it begins with its type", hint: "Give the URI alone." };
  return undefined;
}

function* fieldsWithPaths({ seal, tls, audit, redis, channels }: PartialSettings): Generator<[Path, unknown]> {
  yield [["seal"], seal];
  for (const [section, fields] of Object.entries({ tls, audit, redis })) {
    for (const [name, value] of Object.entries(fields ?? {})) yield [[section, name], value];
  }
  for (const [name, { secretFile, keys }] of channels) {
    yield [["channels", name, "secretFile"], secretFile];
    for (const [index, key] of keys.entries()) yield [["channels", name, "keys", index], Object.values(key)];
  }
}

function warnOfIdentities({ clients }: PartialSettings, findings: Findings): void {
  for (const [name, { identity }] of clients) {
    const slip = findIdentitySlip(identity);
    const field = ["clients", name, "identity", identity.kind];
    if (slip) findings.warn(field, `a certificate is unlikely to match this: ${slip.cause}`, slip.hint);
  }
}

function warnOfEndedBlocks(settings: PartialSettings, findings: Findings): void {
  const ended = new Set(settings.unblocked);
  const hint = "Delete this line. To block it again, use `client revoke` or `channel disable`.";
  for (const field of ["revokedKeys", "blocked"] as const) {
    for (const [index, id] of settings[field].entries()) {
      if (ended.has(id)) findings.warn([field, index], "this blocks NOTHING, because `unblocked` has it too", hint);
    }
  }
}

function warnOfVariables(settings: PartialSettings, findings: Findings): void {
  for (const [field, value] of fieldsWithPaths(settings)) {
    const [variable] = /\$\{\w{1,64}\}|\$[A-Za-z_]\w{0,63}|%[A-Z_]{3,64}%/.exec(String(value)) ?? [];
    if (variable) findings.warn(field, `${variable} is not expanded, and is taken as part of a name`, "Write it out.");
  }
}

function warnOfLongTokens({ clients }: PartialSettings, findings: Findings): void {
  for (const [name, { disabled, maxTokenTtl }] of clients) {
    if (disabled || maxTokenTtl <= LONG_TOKEN) continue;
    const cause = `a stolen token works for ${formatDuration(maxTokenTtl)} after a revocation`;
    findings.warn(["clients", name], cause, "Lower `maxTokenTtl`: bots renew by themselves.");
  }
}

export function warnOfSlips(settings: PartialSettings, findings: Findings): void {
  warnOfIdentities(settings, findings);
  warnOfEndedBlocks(settings, findings);
  warnOfVariables(settings, findings);
  warnOfLongTokens(settings, findings);
}
