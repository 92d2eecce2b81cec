/** A load of the configuration in words, for each form of the report. */

import { textOf } from "../../signer/log/format.js";
import { when } from "../commands/period.js";
import type { Load } from "../read/history.js";
import { type Effect, effectsOf, gainsFirst } from "./effects.js";

export const NO_NOTE = "no note: by hand, or by a command of version 0.1";

export function describeAuthor(note: Load["by"][number]): string {
  const { byHand, missed, merged, revision, user, sudoUser, host, command, reason, at } = note;
  if (byHand) return "by hand, or by a command that left no note";
  if (revision) return `by a pipeline, as revision ${textOf(revision)}`;
  if (merged) return "merged from two branches, perhaps with edits by hand";
  if (missed) return `${textOf(missed)} earlier commands, whose notes had left signer.yaml`;
  const who = sudoUser ? `${textOf(sudoUser)} (as ${textOf(user)})` : textOf(user);
  return `by ${who} on ${textOf(host)} at ${when(textOf(at))}: ${textOf(command)}${reason ? `. Reason: ${textOf(reason)}` : ""}`;
}

export const authorsOf = ({ by }: Load): string[] => (by.length > 0 ? by.map(describeAuthor) : [NO_NOTE]);

export const effectsIn = ({ changes }: Load): Effect[] => gainsFirst(changes.flatMap(effectsOf));

/** In place of a load's effects, if it has none. */
export const noEffectIn = ({ isFirst }: Load): string =>
  isFirst
    ? "the first start in this log, with the settings that these notes led to"
    : "no change to what anyone may do";

export const foldersOf = ({ folder, alsoIn = [] }: Load): string => [folder, ...alsoIn].join(", ");
