/** Checks on what a bot passes in, which plain JavaScript and environment variables do not make. */
import { MAX_TOKEN_EXP, MIN_TOKEN_EXP } from "../shared/protocol.js";
import { quote, SignerError } from "./error.js";

export function invalidOption(problem: string, hint: string): SignerError {
  return new SignerError("invalid_options", problem, hint);
}

/** A misspelt option must not pass unseen: a lost `lineUrl` would send a test to the real LINE. */
export function checkNames(options: unknown, known: string[]): void {
  const hint = `The options here are: ${known.join(", ")}.`;
  if (typeof options !== "object" || options === null) throw invalidOption("The options are not an object", hint);
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown !== undefined) throw invalidOption(`There is no option "${quote(unknown)}"`, hint);
}

export function checkChannel(channel: unknown): void {
  if (typeof channel === "string" && /^[^\p{C}]{1,128}$/u.test(channel)) return;
  throw invalidOption("The channel is missing or malformed", "Give its name in the signer, or its ID, as a string.");
}

export function checkTokenExp(seconds: number | undefined): void {
  if (seconds === undefined || (Number.isInteger(seconds) && seconds >= MIN_TOKEN_EXP && seconds <= MAX_TOKEN_EXP)) {
    return;
  }
  throw invalidOption(
    `The token's lifetime must be a whole number of seconds from ${MIN_TOKEN_EXP} to ${MAX_TOKEN_EXP} (30 days)`,
    "Give a duration of up to 30 days in seconds, not a timestamp or milliseconds.",
  );
}

export function checkTimeout(name: string, ms: number): number {
  if (Number.isInteger(ms) && ms >= 1 && ms <= 600_000) return ms;
  throw invalidOption(`${name} is out of range`, "Give whole milliseconds, from 1 to 600000.");
}

export function checkFunction(name: string, value: unknown): void {
  if (value === undefined || typeof value === "function") return;
  throw invalidOption(`${name} is not a function`, "Pass a function, or leave it out.");
}

/** A URL that is an origin and nothing more, so that a message can show it. */
export function parseOrigin(text: unknown): URL | undefined {
  const url = URL.canParse(String(text)) ? new URL(String(text)) : undefined;
  return url && url.href === `${url.origin}/` ? url : undefined;
}

export function isLoopback(host: string): boolean {
  return /^(localhost|127(\.\d+){3}|::1|\[::1\])$/.test(host);
}
