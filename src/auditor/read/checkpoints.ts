import type { CheckpointVerifier } from "../../signer/keys/checkpoint-key.js";
import { checkpointMessage, MAX_CHECKPOINT_INTERVAL } from "../../signer/log/format.js";
import type { Break, Link } from "./links.js";

/**
 * Checks signatures, and that they stand wherever the writer always puts one. Without that second part, anyone
 * could rewrite a log from some line on and leave its checkpoints out.
 */
export class Checkpoints {
  readonly #keys: CheckpointVerifier[];
  /** The first record since the last checkpoint. */
  #unsigned: Link | undefined;
  /** A record that a checkpoint must follow: the first of a run, or its last. */
  #owed: Link | undefined;
  signedThrough: number | null = null;
  /** Records that a crashed run left unsigned, and that only its successor's checkpoint covers. */
  inherited = 0;

  constructor(keys: CheckpointVerifier[]) {
    this.#keys = keys;
  }

  check(link: Link): Break | undefined {
    const { record, file, line } = link;
    if (record.event === "checkpoint") {
      const key = this.#keys.find(({ id }) => id === record.keySha256);
      if (!key) return { file, line, cause: "this checkpoint was made with a key other than the given ones" };
      if (typeof record.signature !== "string" || !key.verify(checkpointMessage(record), record.signature))
        return { file, line, cause: "this checkpoint's signature is wrong" };
      this.signedThrough = record.seq;
      this.#unsigned = undefined;
      this.#owed = undefined;
      return undefined;
    }
    const unsigned = this.#unsigned;
    if (record.event === "log.opened" && record.reason === "start") {
      // A stop whose checkpoint was torn off counts as a crash.
      if (this.#owed?.record.event === "log.opened") return missingAfter(this.#owed);
      this.inherited += unsigned ? record.seq - unsigned.record.seq : 0;
      this.#unsigned = link;
      this.#owed = link;
    } else if (unsigned && record.event !== "log.opened" && record.time !== unsigned.record.time) {
      const span = Math.abs(Date.parse(record.time) - Date.parse(unsigned.record.time));
      if (!(span <= MAX_CHECKPOINT_INTERVAL * 1000)) return missingAfter(unsigned);
    }
    this.#unsigned ??= link;
    if (record.event === "server.stopped") this.#owed = link;
    return undefined;
  }

  finish(): Break | undefined {
    const uncovered = this.#owed ?? (this.signedThrough === null ? this.#unsigned : undefined);
    return uncovered && missingAfter(uncovered);
  }
}

function missingAfter({ file, line }: Link): Break {
  return {
    file,
    line,
    cause: "the checkpoint that should cover this line is missing: removed, or written with no key",
  };
}
