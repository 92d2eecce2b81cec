/**
 * Who changed signer.yaml, and why. Each command adds one note at the end of the file. A note is a comment, so it
 * travels to every replica with the change, and version 0.1 still loads the file. It is a claim, and no proof.
 */
import { hash } from "node:crypto";
import { z } from "zod";
import { orUndefined } from "../../shared/failure.js";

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

/** A command that blocks has given the signer its claim already, and the note repeats that one. */
export type Signature = Author | (Claim & { blocks: string[] });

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

export const MAX_NOTE_TEXT = 500;
export const NOTES_KEPT = 100;
export const NOTE_PREFIX = "# line-signer change: ";
const NOTE_LINE = new RegExp(`^[ \\t]*${NOTE_PREFIX}([^\\n]*)\\n?`, "gm");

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

export const digestSettings = (file: string): string => hash("sha256", withoutNotes(file).trimEnd()).slice(0, 16);

function parseNote(json: string): Note | undefined {
  return noteShape.safeParse(orUndefined(() => JSON.parse(json))).data as Note | undefined;
}

/** A line that is no whole note is passed over. */
export function readJournal(file: string): Journal {
  const lines = [...file.matchAll(NOTE_LINE)].slice(-NOTES_KEPT);
  const notes = lines.map(([, json = ""]) => parseNote(json)).filter((note) => note !== undefined);
  return { notes, digest: digestSettings(file) };
}
