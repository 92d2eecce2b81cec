/** Stores blocks while no signer runs. The next one to start puts them in force, and records them. */
import { existsSync, mkdirSync } from "node:fs";
import { dirname } from "node:path";
import { giveAccess } from "../../shared/files/access.js";
import { replaceFile } from "../../shared/files/write.js";
import {
  BLOCK_FILE_MODE,
  type BlockRecord,
  blockFilePath,
  encodeBlockFile,
  readBlocks,
} from "../../signer/blocks/file.js";
import { takeLock } from "../../signer/log/folder.js";

export async function storeBlocks(auditDir: string, records: BlockRecord[]): Promise<void> {
  if (!existsSync(auditDir)) {
    mkdirSync(auditDir, { recursive: true });
    giveAccess(auditDir, { like: dirname(auditDir), mode: 0o750 });
  }
  const lock = await takeLock(auditDir);
  try {
    const { open, endedKeys } = readBlocks(auditDir);
    const known = new Set(open.map(({ id }) => id));
    const added = records.filter(({ id }) => !known.has(id)).map((record) => ({ ...record, isUnrecorded: true }));
    const content = encodeBlockFile({ open: [...open, ...added], endedKeys });
    replaceFile(blockFilePath(auditDir), content, { access: { like: auditDir, mode: BLOCK_FILE_MODE } });
  } finally {
    lock.release();
  }
}
