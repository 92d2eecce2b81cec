import { createPublicKey, verify } from "node:crypto";
import { ofKind, readContents } from "../../shared/encoding/contents.js";
import { Failure, orUndefined } from "../../shared/failure.js";
import { checkpointMessage, MAX_CHECKPOINT_INTERVAL } from "../../signer/log/format.js";
import { keySha256 } from "../../signer/pki/certificates.js";
import type { Break, Link } from "./links.js";

export interface CheckpointVerifier {
  /** The hex SHA-256 of the public key's SubjectPublicKeyInfo. */
  id: string;
  verify(message: string, signature: string): boolean;
}

export function checkpointVerifier(bytes: Buffer, name: string): CheckpointVerifier {
  const [der] = ofKind(readContents(bytes, name), "public key", name);
  const key = orUndefined(() => createPublicKey({ key: der, format: "der", type: "spki" }));
  if (key?.asymmetricKeyType !== "ed25519") {
    throw new Failure(`${name} is not an Ed25519 public key`, "Name the checkpoint.pub that `init` wrote.");
  }
  return {
    id: keySha256(key),
    verify: (message, signature) => verify(null, Buffer.from(message), key, Buffer.from(signature, "base64url")),
  };
}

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
