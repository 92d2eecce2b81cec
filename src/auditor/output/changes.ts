/** A load of the configuration in words, for each form of the report. */

import { when } from "../commands/period.js";
import type { Note } from "../read/events.js";
import type { Load } from "../read/history.js";
import { type Effect, effectsOf, gainsFirst } from "./effects.js";

export const NO_NOTE = "no note: by hand, or by a command of version 0.1";

export function describeAuthor(note: Note): string {
  const { byHand, missed, merged, revision, user, sudoUser, host, command, reason, at } = note;
  if (byHand) return "by hand, or by a command that left no note";
  if (revision) return `by a pipeline, as revision ${revision}`;
  if (merged) return "merged from two branches, perhaps with edits by hand";
  if (missed) return `${missed} earlier commands, whose notes had left signer.yaml`;
  const who = sudoUser ? `${sudoUser} (as ${user})` : user;
  return `by ${who} on ${host} at ${when(at)}: ${command}${reason ? `. Reason: ${reason}` : ""}`;
}

export const describeAuthors = ({ by }: Load): string[] => (by.length > 0 ? by.map(describeAuthor) : [NO_NOTE]);

export const listEffects = ({ changes }: Load): Effect[] => gainsFirst(changes.flatMap(effectsOf));

/** In place of a load's effects, if it has none. */
export const describeNoEffect = ({ isFirst }: Load): string =>
  isFirst
    ? "the first start in this log, with the settings that these notes led to"
    : "no change to what anyone may do";

export const listFolders = ({ folder, alsoIn = [] }: Load): string => [folder, ...alsoIn].join(", ");
