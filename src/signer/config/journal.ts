/**
 * Who changed signer.yaml, and why. Each command adds one note at the end of the file. A note is a comment, so it
 * travels to every replica with the change, and version 0.1 still loads the file. It is a claim, and no proof.
 */
import { hash, randomBytes } from "node:crypto";
import { hostname, userInfo } from "node:os";
import { z } from "zod";
import { orUndefined } from "../../shared/failure.js";
import { hasLegacyBytes } from "../../shared/files/legacy-text.js";

export interface Author {
  command: string;
  reason: string | undefined;
}

/** Who did it, and when. */
export interface Claim extends Author {
  id: string;
  at: string;
  user: string;
  sudoUser: string | undefined;
  host: string;
}

export interface Note extends Claim {
  /** Counts up, so that a signer can tell how many notes it has missed. */
  n: number;
  /** The blocks that the command made, so that each replica can tell who made them. */
  blocks?: string[] | undefined;
  /** The `digest` of the file before and after the command. */
  before: string;
  after: string;
}

export interface Journal {
  notes: Note[];
  /** Of the text without its notes. */
  digest: string;
}

const MAX_NOTE_TEXT = 500;
const NOTES_KEPT = 100;
const BLOCKS_NOTED = 20;
const PREFIX = "# line-signer change: ";
const NOTE_LINE = /^[ \t]*# line-signer change: ([^\n]*)\n?/gm;

const text = z.string().max(MAX_NOTE_TEXT);
const noteShape = z.object({
  n: z.int(),
  id: text,
  at: text,
  user: text,
  sudoUser: text.optional(),
  host: text,
  command: text,
  reason: text.optional(),
  blocks: z.array(text).optional(),
  before: text,
  after: text,
});

export const withoutNotes = (file: string): string => file.replace(NOTE_LINE, "");

const digestOf = (file: string): string => hash("sha256", withoutNotes(file).trimEnd()).slice(0, 16);

/** A line that is no whole note is passed over. */
export function journalOf(file: string): Journal {
  const lines = [...file.matchAll(NOTE_LINE)].slice(-NOTES_KEPT);
  const notes = lines.flatMap(([, json = ""]) => noteShape.safeParse(orUndefined(() => JSON.parse(json))).data ?? []);
  return { notes: notes as Note[], digest: digestOf(file) };
}

/** No character of a note can end its line. Beside comments in a legacy encoding, it is all ASCII. */
function lineOf(note: Note, isAscii: boolean): string {
  const unsafe = isAscii ? /[^ -~]/g : /[\x7f-\x9f\u2028\u2029\ufeff\ufffd-\uffff]/g;
  const spell = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return `${PREFIX}${JSON.stringify(note).replace(unsafe, spell)}\n`;
}

export function claimOf({ command, reason }: Author): Claim {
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

/** A command that blocks has given the signer its claim already, and the note repeats that one. */
export type Signature = Author | (Claim & { blocks: string[] });

function newNote(before: Journal, edited: string, author: Signature): Note {
  return {
    n: (before.notes.at(-1)?.n ?? 0) + 1,
    ...("blocks" in author ? { ...author, blocks: author.blocks.slice(0, BLOCKS_NOTED) } : claimOf(author)),
    before: before.digest,
    after: digestOf(edited),
  };
}

/** `edited`, which has no notes, and then the latest notes of `original` and the author's. */
export function withNotes(original: string, edited: string, author: Signature | undefined): string {
  const journal = journalOf(original);
  const notes = author ? [...journal.notes, newNote(journal, edited, author)] : journal.notes;
  const isAscii = hasLegacyBytes(edited);
  const lines = notes.slice(-NOTES_KEPT).map((note) => lineOf(note, isAscii));
  return edited + lines.join("");
}
