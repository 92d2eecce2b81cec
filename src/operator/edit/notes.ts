/** Writes a command's note at the end of signer.yaml. signer/config/journal.ts has the format, and reads it. */
import { randomBytes } from "node:crypto";
import { hostname, userInfo } from "node:os";
import { orUndefined } from "../../shared/failure.js";
import { hasLegacyBytes } from "../../shared/files/legacy-text.js";
import {
  type Author,
  type Claim,
  digestSettings,
  type Journal,
  MAX_NOTE_TEXT,
  NOTE_PREFIX,
  NOTES_KEPT,
  type Note,
  readJournal,
  type Signature,
} from "../../signer/config/journal.js";

const BLOCKS_NOTED = 20;

const NOT_ASCII = /[^ -~]/g;
/** What JSON leaves as it is, and a YAML reader may refuse or take for the end of a line. */
const UNSAFE_IN_COMMENT = /[\x7f-\x9f\u2028\u2029\ufeff\ufffd-\uffff]/g;

const escapeForJson = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;

export function newClaim({ command, reason }: Author): Claim {
  const { env } = process;
  return {
    id: randomBytes(6).toString("hex"),
    at: new Date(Date.now()).toISOString(),
    user: orUndefined(() => userInfo().username) ?? `uid ${process.getuid?.()}`,
    sudoUser: (env.SUDO_USER || env.DOAS_USER || undefined)?.slice(0, MAX_NOTE_TEXT),
    host: hostname(),
    command: command.slice(0, MAX_NOTE_TEXT),
    reason,
  };
}

function newNote(before: Journal, edited: string, author: Signature): Note {
  const claim = "blocks" in author ? { ...author, blocks: author.blocks.slice(0, BLOCKS_NOTED) } : newClaim(author);
  return { n: (before.notes.at(-1)?.n ?? 0) + 1, ...claim, before: before.digest, after: digestSettings(edited) };
}

/** `edited`, which has no notes, and then the latest notes of `original` and the author's. */
export function withNotes(original: string, edited: string, author: Signature | undefined): string {
  const journal = readJournal(original);
  const notes = author ? [...journal.notes, newNote(journal, edited, author)] : journal.notes;
  // A file with comments in a legacy encoding must get no UTF-8.
  const unsafe = hasLegacyBytes(edited) ? NOT_ASCII : UNSAFE_IN_COMMENT;
  const lines = notes.slice(-NOTES_KEPT).map((note) => JSON.stringify(note).replace(unsafe, escapeForJson));
  return edited + lines.map((line) => `${NOTE_PREFIX}${line}\n`).join("");
}
