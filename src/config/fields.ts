/** The kinds of value in signer.yaml. Each message states the rule and never the value, which could be a secret. */
import { isIP } from "node:net";
import { z } from "zod";
import { formatDuration, parseDuration } from "../duration.js";
import type { RateLimit } from "../policy/policy.js";

export interface Address {
  host: string;
  port: number;
}

type Field<T> = z.ZodType<T, string>;

/** A text that `parse` turns into a value, or refuses with undefined. */
export function parsed<T>(rule: string, parse: (text: string) => T | undefined): Field<T> {
  return z.string({ error: rule }).transform((text, context) => {
    const value = parse(text.trim());
    if (value !== undefined) return value;
    context.issues.push({ code: "custom", message: rule, input: text });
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

export function list<T>(item: z.ZodType<T>): z.ZodType<T[]> {
  return z.array(item, { error: "a list, such as [a, b]" });
}

export function duration(least: number, most: number): Field<number> {
  return parsed(`a duration from ${formatDuration(least)} to ${formatDuration(most)}`, (text) => {
    const seconds = parseDuration(text) ?? 0;
    return seconds >= least && seconds <= most ? seconds : undefined;
  });
}

export const NAME_PATTERN: RegExp = /^[A-Za-z0-9][\w.-]{0,62}$/;
export const NAME_RULE = "a name of up to 63 letters, digits, dots, dashes and underscores";
export const name: Field<string> = matching(NAME_PATTERN, NAME_RULE);

export const DNS_PATTERN: RegExp = /^(?=.{1,253}$)[\w-]+(\.[\w-]+)*$/;
export const KID_PATTERN: RegExp = /^[\w.:-]{1,128}$/;
export const kid: Field<string> = matching(KID_PATTERN, "the kid that LINE's console showed");

export const flag: z.ZodType<boolean> = z.boolean({ error: "true or false" });

export const path: Field<string> = parsed("a file's path, not its content", (text) => {
  const isContent = /\p{Cc}|-----|^[{"]|^[0-9a-f]{32}$|[\w+=-]{200}|^MII/u.test(text) || text.length > 1024;
  return text === "" || isContent ? undefined : text;
});

export const time: Field<number> = parsed(
  "a time, such as 2027-01-31T09:00:00Z",
  (text) => Date.parse(text) || undefined,
);

export const sha256: Field<string> = parsed("a SHA-256 in hex", (text) => {
  const hex = text.replaceAll(":", "").toLowerCase();
  return /^[0-9a-f]{64}$/.test(hex) ? hex : undefined;
});

export const address: Field<Address> = parsed(
  "an IP address and a port, such as 127.0.0.1:8443 or '[::]:8443'",
  (text) => {
    const [, v6, v4, port] = /^(?:\[(.+)\]|([^:]+)):(\d{1,5})$/.exec(text) ?? [];
    const host = v4 === "localhost" ? "127.0.0.1" : (v6 ?? v4 ?? "");
    return isIP(host) && Number(port) <= 65_535 ? { host, port: Number(port) } : undefined;
  },
);

export const rateLimit: Field<RateLimit> = parsed("a count and a window of up to 1d, such as 600/1m", (text) => {
  const [, max, window = ""] = /^(\d{1,9}) ?\/ ?(.+)$/.exec(text) ?? [];
  const seconds = parseDuration(window.replace(/^(?=[a-z])/, "1")) ?? 0;
  return Number(max) > 0 && seconds > 0 && seconds <= 86_400 ? { max: Number(max), seconds } : undefined;
});

export const size: Field<number> = parsed("a size from 4KiB to 4GiB, such as 64MiB", (text) => {
  const [, count, unit = ""] = /^(\d{1,10}) ?(?:([KMG])i?B)?$/.exec(text) ?? [];
  const bytes = Number(count) * 1024 ** ["", "K", "M", "G"].indexOf(unit);
  return bytes >= 4096 && bytes <= 2 ** 32 ? bytes : undefined;
});
