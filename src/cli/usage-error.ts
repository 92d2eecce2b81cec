/** Prints Commander's errors, which quote what the user typed. */
import { printToStderr } from "../shared/command/lines.js";

const UNKNOWN_WORD = /^(error: unknown (?:option|command)) '(.*)'/s;
/** Longer than any name of ours, and shorter than a channel secret or a token. */
const NAME = /^-{0,2}[\w-]{1,24}(?==|$)/;
/** Only Commander's own suggestion, after the last quoted word, may start a new line. */
const BEFORE_SUGGESTION = /\n(?=\(Did you mean [^']*$)/;

/** An unknown word may be a secret or a token in the wrong place, as in `--secret=...`. So only a name is repeated. */
export function printUsageError(message: string): void {
  const safe = message.replace(UNKNOWN_WORD, (_, cause: string, word: string) => {
    const [name] = NAME.exec(word) ?? [];
    if (name === undefined) return `${cause}, which is not shown because it may be a secret`;
    return `${cause} '${name}${name === word ? "" : "=..."}'`;
  });
  printToStderr(...safe.trimEnd().split(BEFORE_SUGGESTION));
}
