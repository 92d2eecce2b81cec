/** What every command shares: printing, reading input and parsing option values. */
import { once } from "node:events";
import { InvalidArgumentError, Option } from "commander";
import { durationAmbiguity, formatDuration, parseDuration } from "../duration.js";
import { readBytes, readStream } from "../files/read.js";
import { print, printable } from "./lines.js";

export { print, printable, printToStderr } from "./lines.js";

const CHUNK_CHARACTERS = 32_768;

/** One line for each item, however many there are. Gives their number, or stops early if the reader has gone. */
export async function printEach<T>(items: Iterable<T>, toLine: (item: T) => string, lineEnd = "\n"): Promise<number> {
  const { stdout } = process;
  let count = 0;
  let text = "";
  try {
    for (const item of items) {
      count++;
      text += printable(toLine(item)) + lineEnd;
      if (text.length < CHUNK_CHARACTERS) continue;
      if (!stdout.write(text) && stdout.writable) await once(stdout, "drain").catch(() => {});
      text = "";
      if (!stdout.writable) break;
    }
  } finally {
    stdout.write(text);
  }
  return count;
}

export function printJson(value: unknown): void {
  const lines = JSON.stringify(value, null, 2).split("\n");
  process.stdout.write(`${lines.map(printable).join("\n")}\n`);
}

export function printTable(heading: string[], rows: string[][]): void {
  const table = [heading, ...rows].map((row) => row.map(printable));
  const widths = heading.map((_, column) => table.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0));
  for (const row of table) {
    const cells = row.map((cell, column) => cell.padEnd(widths[column] ?? 0));
    print(cells.join("  ").trimEnd());
  }
}

/** A word as it must be typed in a POSIX shell. */
export function shellWord(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/** The bytes of a file, or of standard input for `-` or no path, with a name for messages. */
export async function readInput(path: string | undefined): Promise<{ bytes: Buffer; name: string }> {
  if (path !== undefined && path !== "-") return { bytes: readBytes(path), name: path };
  return { bytes: await readStream(process.stdin, "standard input"), name: "standard input" };
}

export function invalidValue(rule: string, cause: string | undefined): InvalidArgumentError {
  return new InvalidArgumentError(cause ? `Here ${cause}. ${rule}` : rule);
}

/** Parses an option's value as a duration, in seconds. */
export function durationOption(text: string): number {
  const seconds = parseDuration(text);
  if (seconds !== undefined) return seconds;
  throw invalidValue("Give seconds, or a duration such as 15m, 2h or 1d.", durationAmbiguity(text));
}

/** The --valid-for option of a command that issues a certificate. */
export function lifetimeOption(seconds: number): Option {
  const parse = (text: string): number => {
    const lifetime = durationOption(text);
    const hasUnit = /[a-z]\s*$/i.test(text);
    if (lifetime > 0 && hasUnit) return lifetime;
    throw new InvalidArgumentError("Give a duration with its unit, such as 90d.");
  };
  return new Option("--valid-for <duration>", "the certificate's lifetime")
    .argParser(parse)
    .default(seconds, formatDuration(seconds));
}

/** Collects an option that may be repeated. */
export function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

/** Marks a parser that merges the values of a repeated option into something other than a list. See cli/repeats.ts. */
export function repeatable<T>(merge: (value: string, earlier: T) => T): (value: string, earlier: T) => T {
  return Object.assign((value: string, earlier: T) => merge(value, earlier), { isRepeatable: true });
}
