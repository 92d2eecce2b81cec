/** Puts the notes in signer.yaml into the audit log, each once, and says what was changed by hand between them. */
import { z } from "zod";
import type { AuditEvent } from "../../audit/format.js";
import { memoWriter, readMemo } from "../../audit/memo.js";
import type { AuditWriter } from "../../audit/writer.js";
import type { Claim, Journal } from "../../config/journal.js";

const MEMO = "notes";
const seenShape = z.object({ ids: z.array(z.string()), n: z.number(), digest: z.string().optional() });

/** The journal as it was last recorded. */
type Seen = z.output<typeof seenShape>;

const BY_HAND: AuditEvent = { event: "config.noted", byHand: true };

function eventOf({ id, at, user, sudoUser, host, command, reason }: Claim): AuditEvent {
  return { event: "config.noted", id, at, user, sudoUser, host, command, reason };
}

function eventsSince(seen: Seen, { notes, digest }: Journal): AuditEvent[] {
  const events: AuditEvent[] = [];
  const fresh = notes.filter(({ id }) => !seen.ids.includes(id));
  const missed = fresh[0] && fresh[0] === notes[0] ? fresh[0].n - seen.n - 1 : 0;
  if (missed > 0) events.push({ event: "config.noted", missed });
  let known = missed > 0 ? undefined : seen.digest;
  for (const note of fresh) {
    if (known && known !== note.before) events.push(BY_HAND);
    events.push(eventOf(note));
    known = note.after;
  }
  if (known && known !== digest) events.push(BY_HAND);
  return events;
}

export class Authors {
  readonly #audit: AuditWriter;
  readonly #save: (seen: Seen) => Promise<void>;
  #seen: Seen;
  /** The claims that came with an order, before their notes. */
  readonly #announced = new Set<string>();
  /** Resolves when what was recorded is also remembered. */
  saved: Promise<unknown> = Promise.resolve();

  constructor(audit: AuditWriter, folder: string) {
    this.#audit = audit;
    this.#save = memoWriter(folder, MEMO);
    this.#seen = seenShape.safeParse(readMemo(folder, MEMO)).data ?? { ids: [], n: 0 };
  }

  announce(claim: Claim): void {
    this.#audit.note(eventOf(claim));
    this.#announced.add(claim.id);
  }

  /** `hasChanges` tells of a change to another file, such as a CRL, which has no note unless a command made it. */
  record(journal: Journal, hasChanges: boolean): void {
    const events = eventsSince(this.#seen, journal);
    if (events.length === 0 && hasChanges) events.push(BY_HAND);
    if (events.length === 0 && this.#seen.digest === journal.digest) return;
    for (const event of events) {
      const isRepeat = "id" in event && this.#announced.delete(event.id);
      if (!isRepeat || hasChanges) this.#audit.note(event);
    }
    // The IDs of a file that lost its notes for a moment, as in the middle of a copy, are kept.
    const ids = journal.notes.length > 0 ? journal.notes.map(({ id }) => id) : this.#seen.ids;
    const seen = { ids, n: journal.notes.at(-1)?.n ?? this.#seen.n, digest: journal.digest };
    this.#seen = seen;
    // Only once the records are on disk. After a crash they then stand twice, and are never lost.
    if (!this.#audit.fault) this.saved = this.#saveOnceWritten(seen);
  }

  async #saveOnceWritten(seen: Seen): Promise<void> {
    if (await this.#audit.record("checkpoint")) await this.#save(seen);
  }
}
