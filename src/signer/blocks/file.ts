/** .blocks.json in the audit folder, format 1: the blocks that this host has seen, and has not seen the end of. */
import { existsSync, lstatSync } from "node:fs";
import { type FileHandle, open, rename, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { z } from "zod";
import { Failure, orUndefined } from "../../shared/failure.js";
import { readBytes } from "../../shared/files/read.js";
import { isBlockId } from "./ids.js";

const VERSION = 1;
const MAX_BYTES = 256 * 1024 * 1024;
/** Room on a full disk for some fifty more blocks. */
const RESERVE_BYTES = 16 * 1024;
export const BLOCK_FILE_MODE = 0o640;

const idShape = z.string().refine(isBlockId, { abort: true });
const recordShape = z.object({
  id: idShape,
  /** Of its client or channel, when the block began. */
  name: z.string().optional(),
  /** When the command ran, or else when this host first saw the block. */
  at: z.string(),
  user: z.string().optional(),
  sudoUser: z.string().optional(),
  host: z.string().optional(),
  reason: z.string().optional(),
  /** Its beginning is not in the audit log yet. */
  isUnrecorded: z.boolean().optional(),
});
const stateShape = z.object({
  version: z.literal(VERSION),
  open: z.array(recordShape),
  /** The hashes of keys that were unblocked. Another block of such a key needs a new ID, which no older file ends. */
  endedKeys: z.array(idShape),
});

export type BlockRecord = z.output<typeof recordShape>;
export type BlockState = Omit<z.output<typeof stateShape>, "version">;

export const blockRecords: z.ZodType<BlockRecord[]> = z.array(recordShape);

export const blockFilePath = (folder: string): string => join(folder, ".blocks.json");

/** The file that holds the reserved space. It is made after .blocks.json, so it also shows that there was one. */
const sparePath = (folder: string): string => join(folder, ".blocks.spare");

export function encodeBlockFile(state: BlockState): Buffer {
  return Buffer.from(`${JSON.stringify({ version: VERSION, ...state })}\n`);
}

function blocksLost(folder: string, cause: string): Failure {
  return new Failure(
    `${blockFilePath(folder)} ${cause}, so this host cannot tell what is blocked`,
    "Restore it from a backup, or copy a replica's. Or check that signer.yaml has each block that " +
      `\`audit search --event block\` shows as open, and then move it and ${sparePath(folder)} away.`,
  );
}

/** Empty where no signer has kept blocks yet. Throws if they were kept, and cannot be read. */
export function readBlocks(folder: string): BlockState {
  const file = blockFilePath(folder);
  const wasKept = existsSync(sparePath(folder));
  if (!lstatSync(file, { throwIfNoEntry: false })) {
    if (wasKept) throw blocksLost(folder, "is missing");
    return { open: [], endedKeys: [] };
  }
  const bytes = readBytes(file, MAX_BYTES);
  const value = orUndefined(() => JSON.parse(bytes.toString()));
  if (value?.version > VERSION) throw new Failure(`${file} is of a later format`, "Upgrade line-signer on this host.");
  // `validate` stops at the first bad entry. `parse` would describe each one, and run out of memory on a large file.
  if (!stateShape.validate(value)) throw blocksLost(folder, "is damaged");
  return { open: value.open, endedKeys: value.endedKeys };
}

/** Takes disk space now for the next `writeBlocks`, as far as there is any. */
export async function reserveSpace(folder: string, state: BlockState): Promise<void> {
  const filler = Buffer.alloc(encodeBlockFile(state).length + RESERVE_BYTES, " ");
  await writeFile(sparePath(folder), filler, { flag: "wx", mode: BLOCK_FILE_MODE }).catch(() => {});
}

/** Opens the reserved space under this path, or else a new file. */
async function openDraft(folder: string, path: string): Promise<FileHandle> {
  await rename(sparePath(folder), path).catch(() => {});
  try {
    return await open(path, "r+");
  } catch {
    await rm(path, { force: true });
    return open(path, "wx", BLOCK_FILE_MODE);
  }
}

/** Replaces the file atomically. It writes over the reserved space, so it works on most full disks. */
export async function writeBlocks(folder: string, state: BlockState): Promise<void> {
  const content = encodeBlockFile(state);
  const draftPath = join(folder, ".blocks.draft");
  const draft = await openDraft(folder, draftPath);
  try {
    await draft.writeFile(content);
    await draft.truncate(content.length);
    await draft.sync();
  } finally {
    await draft.close();
  }
  await rename(draftPath, blockFilePath(folder));
  if (process.platform !== "win32") {
    const directory = await open(folder, "r");
    await directory.sync().finally(() => directory.close());
  }
  await reserveSpace(folder, state);
}
