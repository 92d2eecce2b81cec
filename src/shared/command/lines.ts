/** Writes lines to a terminal. It is all of the terminal's code that `serve` needs. */
import { withPriority } from "../service/systemd.js";

/** Text with control and direction characters escaped, so that it cannot drive a terminal or fake a line. */
export function printable(text: string): string {
  const spell = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return text.replace(/[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu, spell);
}

function writeLines(stream: NodeJS.WriteStream, lines: string[]): void {
  stream.write(lines.map((line) => `${printable(line)}\n`).join(""));
}

/** Results, on standard output. Each argument is one line. */
export function print(...lines: string[]): void {
  writeLines(process.stdout, lines);
}

/** Errors, warnings and remarks, on standard error. Each argument is one line. */
export function printToStderr(...lines: string[]): void {
  writeLines(process.stderr, lines.map(withPriority));
}
