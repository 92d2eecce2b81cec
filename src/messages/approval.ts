/** Finds the approved file of which a message is a filling, or the nearest one. */
import type { ApprovedMessage } from "./approved.js";
import { mayHoldContact } from "./contacts.js";
import { addsLink, type FilledText, type Filling, joinPieces } from "./filled.js";
import type { Json } from "./json.js";
import { type Match, matchMessage, type Work } from "./match.js";
import { explainMismatch, type Mismatch } from "./mismatch.js";
import { makeNamesHarmless } from "./names.js";
import { findShown, isTooLong, type Place, type Shown } from "./shown.js";
import { mayHoldLink } from "./text-links.js";

export interface Candidate {
  file: string;
  approved: ApprovedMessage;
}

export interface Approval {
  ok: true;
  file: string;
  /** The filled texts that may hold a link or a contact, with harmless names. The message itself is not changed. */
  texts: FilledText[];
}

export interface Miss {
  ok: false;
  /** The nearest one. Undefined if there is no candidate. */
  file: string | undefined;
  place: Place | undefined;
  /** Whole sentences, with none of the message's text. */
  reason: string;
}

/** The shown texts that have a blank or several spans, and that may hold a link or a contact. */
function findSuspects(message: Json, root: Place, fillings: Filling[]): { shown: Shown; text: FilledText }[] {
  const byHolder = indexByPlace(fillings);
  const findFilling = ({ place, text }: Shown): Filling =>
    byHolder.get(place?.holder)?.get(place?.key) ?? {
      place,
      pieces: [{ part: { kind: "fixed", written: text }, text }],
    };
  const filled = new Set(fillings.map(({ place }) => place?.holder && Reflect.get(place.holder, place.key)));
  return findShown(message, root, (text) => filled.has(text))
    .filter(({ isAddress, text }) => isAddress || mayHoldLink(text) || mayHoldContact(text))
    .map((shown) => {
      const { place, isAddress, spans = [shown] } = shown;
      return { shown, text: { place, isAddress, fillings: spans.map(findFilling) } };
    });
}

function indexByPlace(fillings: Filling[]): Map<object | undefined, Map<Place["key"] | undefined, Filling>> {
  const byHolder = new Map<object | undefined, Map<Place["key"] | undefined, Filling>>();
  for (const filling of fillings) {
    const byKey = byHolder.get(filling.place?.holder) ?? new Map();
    byHolder.set(filling.place?.holder, byKey.set(filling.place?.key, filling));
  }
  return byHolder;
}

function* judgeFillings(
  { file, approved }: Candidate,
  message: Json,
  root: Place,
  fillings: Filling[],
): Work<Approval | Miss> {
  const suspects = findSuspects(message, root, fillings);
  for (const { shown, text } of suspects) {
    if (isTooLong(shown)) return { ok: false, file, place: shown.place, reason: "It is too long to judge." };
    yield* makeNamesHarmless(text, approved.joinsSpans);
    yield;
  }
  // Only then, since one span can stand in two shown texts.
  for (const { text } of suspects) {
    if (addsLink(text, approved.joinsSpans)) {
      const reason = `A blank or a repeat adds a link or changes one. For a name that others choose, use \${name:N}.`;
      return { ok: false, file, place: text.place, reason };
    }
    yield;
  }
  return { ok: true, file, texts: suspects.map(({ text }) => text) };
}

/** The candidate that approves the message at the lowest risk. The message stands at `root` in its call. */
export function* findApproval(candidates: Candidate[], message: Json, root: Place): Work<Approval | Miss> {
  let nearest: { file: string; mismatch: Mismatch } | undefined;
  const matches: { candidate: Candidate; match: Match }[] = [];
  for (const candidate of candidates) {
    const outcome = yield* matchMessage(candidate.approved.pattern, message, root);
    if (outcome.ok) {
      matches.push({ candidate, match: outcome });
    } else if (!nearest || outcome.score > nearest.mismatch.score) {
      nearest = { file: candidate.file, mismatch: outcome };
    }
    yield;
  }
  let refused: Miss | undefined;
  for (const { candidate, match } of matches.sort((a, b) => a.match.risk - b.match.risk)) {
    const judged = yield* judgeFillings(candidate, message, root, match.fillings);
    if (judged.ok) return judged;
    refused ??= judged;
  }
  if (refused) return refused;
  if (!nearest)
    return { ok: false, file: undefined, place: root, reason: "No message is approved, or their files did not load." };
  return { ok: false, file: nearest.file, place: nearest.mismatch.place, reason: explainMismatch(nearest.mismatch) };
}

/** Writes the harmless names into the message that was approved. */
export function writeNames({ texts }: Approval): void {
  for (const { fillings } of texts) {
    for (const { place, pieces } of fillings) {
      const hasName = pieces.some(({ part }) => part.kind === "name");
      if (hasName && place?.holder) Reflect.set(place.holder, place.key, joinPieces(pieces));
    }
  }
}
