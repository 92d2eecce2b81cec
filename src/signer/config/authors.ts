/** Puts the notes in signer.yaml into the audit log, each once, and says what was changed by hand between them. */
import { z } from "zod";
import type { AuditEvent } from "../log/format.js";
import { memoWriter, readMemo } from "../log/memo.js";
import type { AuditWriter } from "../log/writer.js";
import type { Claim, Journal } from "./journal.js";

const MEMO = "notes";
/** How long a command may take between its order and its edit. */
export const EDIT_MS = 5000;
const seenShape = z.object({
  ids: z.array(z.string()),
  n: z.number(),
  digest: z.string().optional(),
  revision: z.string().optional(),
});

/** The journal as it was last recorded. */
type Seen = z.output<typeof seenShape>;

const BY_HAND: AuditEvent = { event: "config.noted", byHand: true };

function toEvent({ id, at, user, sudoUser, host, command, reason }: Claim): AuditEvent {
  return { event: "config.noted", id, at, user, sudoUser, host, command, reason };
}

/** The new notes. Wherever one digest does not lead on to the next, someone has edited the file by hand. */
function eventsSince(seen: Seen, { notes, digest }: Journal): AuditEvent[] {
  const events: AuditEvent[] = [];
  const fresh = notes.filter(({ id }) => !seen.ids.includes(id));
  // The file keeps only the latest notes. If even its oldest is new, some may have left it unseen.
  const [oldest] = notes;
  const missed = oldest && fresh.includes(oldest) ? oldest.n - seen.n - 1 : 0;
  if (missed > 0) events.push({ event: "config.noted", missed });
  let expected = missed > 0 ? undefined : seen.digest;
  for (const note of fresh) {
    if (expected && expected !== note.before) events.push(BY_HAND);
    events.push(toEvent(note));
    expected = note.after;
  }
  if (expected && expected !== digest) events.push(BY_HAND);
  return events;
}

/** Two branches number their notes alike. Their merge is a text that no command has seen. */
function isMerged({ ids }: Seen, { notes }: Journal): boolean {
  return notes.some((note, index) => {
    const earlier = notes[index - 1];
    if (!earlier || note.n > earlier.n) return false;
    return !ids.includes(note.id) || !ids.includes(earlier.id);
  });
}

export class Authors {
  readonly #audit: AuditWriter;
  readonly #save: (seen: Seen) => Promise<void>;
  #seen: Seen;
  /** The claims that came with an order, before their notes. */
  readonly #announced = new Map<string, { claim: Claim; since: number }>();
  /** Resolves when what was recorded is also remembered. */
  saved: Promise<unknown> = Promise.resolve();

  constructor(audit: AuditWriter, folder: string) {
    this.#audit = audit;
    this.#save = memoWriter(folder, MEMO);
    this.#seen = seenShape.safeParse(readMemo(folder, MEMO)).data ?? { ids: [], n: 0 };
  }

  announce(claim: Claim): void {
    this.#audit.note(toEvent(claim));
    this.#announced.set(claim.id, { claim, since: performance.now() });
  }

  /** `wasEdited` tells of a change to another file, such as a CRL, which has no note unless a command made it. */
  record(journal: Journal, revision: string | undefined, wasEdited: boolean): void {
    let events = eventsSince(this.#seen, journal);
    if (events.length === 0 && wasEdited) events.push(BY_HAND);
    const explanation = this.#explanation(journal, revision);
    if (explanation) events = [...events.filter((event) => event !== BY_HAND), ...explanation];
    if (events.length === 0 && this.#seen.digest === journal.digest) return;
    for (const event of events) {
      // A claim that came with an order is in the log already. It stands again only before further changes.
      const wasAnnounced = "id" in event && this.#announced.delete(event.id);
      if (!wasAnnounced || wasEdited) this.#audit.note(event);
    }
    // The IDs of a file that lost its notes for a moment, as in the middle of a copy, are kept.
    const ids = journal.notes.length > 0 ? journal.notes.map(({ id }) => id) : this.#seen.ids;
    const seen = { ids, n: journal.notes.at(-1)?.n ?? this.#seen.n, digest: journal.digest, revision };
    this.#seen = seen;
    // Only once the records are on disk. After a crash they then stand twice, and are never lost.
    if (!this.#audit.fault) this.saved = this.#saveOnceWritten(seen);
  }

  /** What stands in place of "by hand", if anything does. */
  #explanation(journal: Journal, revision: string | undefined): AuditEvent[] | undefined {
    if (revision !== undefined && revision !== this.#seen.revision) return [{ event: "config.noted", revision }];
    if (isMerged(this.#seen, journal)) return [{ event: "config.noted", merged: true }];
    // With `notes: false`, the edit of a command that has just ordered a block has no note.
    const isUnnoted =
      journal.digest !== this.#seen.digest && journal.notes.every(({ id }) => this.#seen.ids.includes(id));
    const recent = [...this.#announced.values()].filter(({ since }) => performance.now() - since < EDIT_MS);
    return isUnnoted && recent.length > 0 ? recent.map(({ claim }) => toEvent(claim)) : undefined;
  }

  async #saveOnceWritten(seen: Seen): Promise<void> {
    if (await this.#audit.record("checkpoint")) await this.#save(seen);
  }
}
