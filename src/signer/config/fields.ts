/** The kinds of value in signer.yaml. Each message states the rule and never the value, which could be a secret. */

import { z } from "zod";
import { ADDRESS_RULE, type Address, parseAddress } from "../../shared/address.js";
import { durationAmbiguity, formatDuration, parseDuration } from "../../shared/duration.js";
import { GATEWAY_GROUPS, isOAuthPath, RECIPIENTS } from "../../shared/protocol.js";
import { isNamedId } from "../blocks/ids.js";
import type { RateLimit } from "../core/policy.js";
import { parseContactEntry, parseLinkEntry } from "./entry-lists.js";
import { TRIAL_NAMES } from "./trial.js";

type Field<T> = z.ZodType<T, string>;

/** A text that `parse` turns into a value, or refuses with undefined. `why` can add the cause to the rule. */
export function parsed<T>(
  rule: string,
  parse: (text: string) => T | undefined,
  why?: (text: string) => string | undefined,
): Field<T> {
  return z.string({ error: rule }).transform((text, context) => {
    const value = parse(text.trim());
    if (value !== undefined) return value;
    const cause = why?.(text.trim());
    context.issues.push({ code: "custom", message: cause ? `${rule} (${cause})` : rule, input: text });
    return z.NEVER;
  });
}

export function matching(pattern: RegExp, rule: string): Field<string> {
  return parsed(rule, (text) => (pattern.test(text) ? text : undefined));
}

/** A mapping with just these fields. For an unknown one, the issue's message lists the known ones. */
export function fields<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  const names = Object.keys(shape).join(", ");
  return z.strictObject(shape, {
    error: ({ code }) => (code === "unrecognized_keys" ? names : `a mapping of ${names}`),
  });
}

/** One text alone counts as a list of one. */
export function list<T>(item: z.ZodType<T>): z.ZodType<T[]> {
  const items = z.array(item, { error: "a list, such as [a, b]" });
  return z.preprocess((value) => (typeof value === "string" ? [value] : value), items);
}

const SHORTEST_MONTH = 28 * 86_400;

export function duration(least: number, most: number): Field<number> {
  const parse = (text: string): number | undefined => {
    // Where a month is out of range, M can only mean minutes.
    const seconds = parseDuration(most < SHORTEST_MONTH ? text.toLowerCase() : text) ?? 0;
    return seconds >= least && seconds <= most ? seconds : undefined;
  };
  return parsed(`a duration from ${formatDuration(least)} to ${formatDuration(most)}`, parse, durationAmbiguity);
}

export const NAME_PATTERN: RegExp = /^[A-Za-z0-9][\w.-]{0,62}$/;
export const NAME_RULE = "a name of up to 63 letters, digits, dots, dashes and underscores";
export const name: Field<string> = matching(NAME_PATTERN, NAME_RULE);

export const DNS_PATTERN: RegExp = /^(?=.{1,253}$)[\w-]+(\.[\w-]+)*$/;
const KID_PATTERN = /^[\w.:-]{1,128}$/;
export const kid: Field<string> = matching(KID_PATTERN, "the kid that LINE's console showed");

export const flag: z.ZodType<boolean> = z.boolean({ error: "true or false" });

const explainTilde = (text: string): string | undefined =>
  /^~[\w.-]*([/\\]|$)/.test(text)
    ? "~ is not expanded, since commands and the service run as different users: write the folder out"
    : undefined;

/** A key, a channel secret or JSON that was pasted in place of its file's path. */
const looksLikeContent = (text: string): boolean =>
  text.length > 1024 || /\p{Cc}|-----|^[{"]|^[0-9a-f]{32}$|[\w+=-]{200}|^MII/u.test(text);

export const path: Field<string> = parsed(
  "a file's path, not its content",
  (text) => (text === "" || looksLikeContent(text) || explainTilde(text) ? undefined : text),
  explainTilde,
);

export const paths: z.ZodType<string[]> = list(path).refine((all) => all.length > 0, "at least one file");

function dateAmbiguity(text: string): string | undefined {
  const [, first, second, year = ""] = /^(\d\d?)[-/. ](\d\d?)[-/. ](\d{2,4})\b/.exec(text) ?? [];
  const isClear =
    first === undefined || (year.length === 4 && (Number(second) > 12 || Number(first) === Number(second)));
  return isClear ? undefined : "the order of day and month is ambiguous: put the year first";
}

export const time: Field<number> = parsed(
  "a time, such as 2027-01-31T09:00:00Z",
  (text) => (dateAmbiguity(text) ? undefined : Date.parse(text) || undefined),
  dateAmbiguity,
);

export const sha256: Field<string> = parsed("a SHA-256 in hex", (text) => {
  const hex = text.replaceAll(":", "").toLowerCase();
  return /^[0-9a-f]{64}$/.test(hex) ? hex : undefined;
});

const BLOCK_RULE = "a block's ID, as `line-signer status` shows it";
export const namedBlockId: Field<string> = parsed(BLOCK_RULE, (text) => (isNamedId(text) ? text : undefined));
export const blockId: Field<string> = parsed(BLOCK_RULE, (text) =>
  isNamedId(text) ? text : sha256.safeParse(text).data,
);

export const address: Field<Address> = parsed(ADDRESS_RULE, parseAddress, (text) =>
  /^\*?:\d+$/.test(text) ? "an empty host is ambiguous: write 0.0.0.0 for every address" : undefined,
);

export const ALLOW_RULE: string = `one of ${GATEWAY_GROUPS.join(", ")}; or one call, such as "POST /v2/bot/user/{id}/linkToken"`;

/** The first two segments are words, so that no placeholder can stand for `oauth`. */
const ONE_CALL = /^(GET|POST|PUT|PATCH|DELETE) ((\/[\w-][\w.-]{0,99}){2}(\/([\w-][\w.-]{0,99}|\{\w{1,40}\})){0,10})$/;

/** An entry of a gateway's `allow` or `limits`. */
export const gatewayEntry: Field<string> = parsed(
  ALLOW_RULE,
  (text) => {
    const group = GATEWAY_GROUPS.find((each) => each === text.toLowerCase());
    const call = text.replace(/^([a-z]+) +/i, (_, method: string) => `${method.toUpperCase()} `);
    const path = ONE_CALL.exec(call)?.[2];
    return group ?? (path && !isOAuthPath(path) ? call : undefined);
  },
  (text) =>
    isOAuthPath(text.replace(/^\w+ +/, ""))
      ? "LINE's OAuth endpoints can never be allowed singly: those of LINE Login are in the group login"
      : undefined,
);

/** An entry of a gateway's `links`. It needs `loadEntryLists` first. */
export const link: Field<string> = parsed(
  "a URL, such as https://bank.example.com, https://*.example.com/img or tel:021234567",
  (text) => {
    const result = parseLinkEntry(text);
    return result.ok ? result.entry.text : undefined;
  },
  (text) => {
    const result = parseLinkEntry(text);
    return result.ok ? undefined : result.reason;
  },
);

/** An entry of a gateway's `contacts`. It needs `loadEntryLists` too. */
export const contact: Field<string> = parsed(
  'a phone number such as tel:021234567, or a LINE ID in quotes, such as "@ourbank"',
  (text) => {
    const result = parseContactEntry(text);
    return result.ok ? result.text : undefined;
  },
);

const TRIAL_RULE = `true, false, or a list of these: ${TRIAL_NAMES.join(", ")}`;
export const trialName: Field<string> = parsed(TRIAL_RULE, (text) =>
  TRIAL_NAMES.find((each) => each === text.toLowerCase()),
);

/** An empty list is no trial, and an older gateway or auditor must not take it for one. */
export const trial: z.ZodType<boolean | string[]> = z
  .union([flag, list(trialName)], { error: TRIAL_RULE })
  .transform((rules) => (Array.isArray(rules) && rules.length === 0 ? false : rules));

export const rateLimit: Field<RateLimit> = parsed("a count and a window of up to 1d, such as 600/1m", (text) => {
  const [, max, window = ""] = /^(\d{1,9})(?: ?\/ ?| per )(.+)$/.exec(text.toLowerCase()) ?? [];
  // A unit alone, as in 600/min, means one of it.
  const seconds = parseDuration(window.replace(/^(?=[a-z])/, "1")) ?? 0;
  return Number(max) > 0 && seconds > 0 && seconds <= 86_400 ? { max: Number(max), seconds } : undefined;
});

/** A key of a gateway's `limits`. */
export const limitEntry: z.ZodType<string, string> = z.union([z.literal(RECIPIENTS), gatewayEntry]);

/** A single window is given without a list, however it was written: gateways of version 0.2 read only that form. */
export const windows: z.ZodType<RateLimit | RateLimit[]> = list(rateLimit)
  .refine((all) => all.length >= 1 && all.length <= 5, "1 to 5 windows, such as [600/1m, 20000/1d]")
  .refine((all) => new Set(all.map(({ seconds }) => seconds)).size === all.length, "windows of different lengths")
  .transform((all) => (all.length === 1 ? (all[0] as RateLimit) : all));

/** Each unit is 1,024 of the one before, however it is spelt. */
export const size: Field<number> = parsed("a size from 4KiB to 4GiB, such as 64MiB", (text) => {
  const spelling = /^(\d{1,10}(?:\.\d\d?)?) ?(?:([kmg])(?:i?b?|(?:ilo|ibi|ega|ebi|iga)bytes?)|b|bytes)?$/;
  const [, count, unit = ""] = spelling.exec(text.toLowerCase()) ?? [];
  const bytes = Math.round(Number(count) * 1024 ** ["", "k", "m", "g"].indexOf(unit));
  return bytes >= 4096 && bytes <= 2 ** 32 ? bytes : undefined;
});
