import { createPrivateKey } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { checkpointVerifier } from "../../src/auditor/read/checkpoints.js";
import { generateCheckpointKey } from "../../src/operator/init/checkpoint-key.js";
import { checkpointKey } from "../../src/signer/keys/checkpoint-key.js";
import { type Issued, logFilesIn } from "../../src/signer/log/format.js";
import { AuditWriter, type WriterOptions } from "../../src/signer/log/writer.js";
import { tempFolder } from "./scratch.js";

export const NOON = Date.parse("2026-03-01T12:00:00Z");

export const issued = (fields: Partial<Issued> = {}): Issued => ({
  event: "assertion.issued",
  requestId: "r",
  client: "order-bot",
  peer: { address: "10.1.0.7", serial: "01", keySha256: "a".repeat(64) },
  channel: "shop",
  channelId: "1234567890",
  kid: "k",
  exp: NOON / 1000 + 900,
  tokenExp: 3600,
  assertionSha256: "b".repeat(64),
  ...fields,
});

/** An audit folder with a checkpoint key and a clock of its own, written by the real writer. */
export function auditLog() {
  const pair = generateCheckpointKey();
  const publicKeyFile = join(tempFolder(), "checkpoint.pub");
  writeFileSync(publicKeyFile, pair.publicKey);
  const folder = tempFolder();
  const clock = { now: NOON };
  const files = () => logFilesIn(folder).map((name) => join(folder, name));
  return {
    folder,
    clock,
    files,
    publicKeyFile,
    evidence: { keys: [checkpointVerifier(Buffer.from(pair.publicKey), "key")], heads: [], from: [] },
    lines: () => files().flatMap((file) => readFileSync(file, "utf8").split("\n").slice(0, -1)),
    open: (options: Partial<WriterOptions> = {}) =>
      AuditWriter.open({
        folder,
        maxFileSize: 2 ** 20,
        checkpointKey: checkpointKey(createPrivateKey(pair.privateKey), "key"),
        checkpointInterval: 60,
        now: () => clock.now,
        mirror() {},
        onHealth() {},
        ...options,
      }),
  };
}
