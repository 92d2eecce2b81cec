/** .blocks.json in the audit folder, format 1: the blocks that this host has seen, and has not seen the end of. */

import { existsSync, lstatSync, mkdirSync } from "node:fs";
import { open, rename, rm, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { z } from "zod";
import { Failure, orUndefined } from "../../shared/failure.js";
import { giveAccess } from "../../shared/files/access.js";
import { readBytes } from "../../shared/files/read.js";
import { replaceFile } from "../../shared/files/write.js";
import { takeLock } from "../log/folder.js";
import { isBlockId } from "./ids.js";

const VERSION = 1;
const MAX_BYTES = 256 * 1024 * 1024;
/** Room on a full disk for some fifty more blocks. */
const RESERVE_BYTES = 16 * 1024;
const MODE = 0o640;

const id = z.string().refine(isBlockId);
const text = z.string().optional();
const recordShape = z.object({
  id,
  /** Of its client or channel, when the block began. */
  name: text,
  /** When the command ran, or else when this host first saw the block. */
  at: z.string(),
  user: text,
  sudoUser: text,
  host: text,
  reason: text,
  /** Its beginning is not in the audit log yet. */
  isUnrecorded: z.boolean().optional(),
});
const stateShape = z.object({
  version: z.literal(VERSION),
  open: z.array(recordShape),
  /** A key that is revoked again gets a new ID, which no older signer.yaml ends. */
  endedKeys: z.array(id),
});

export type BlockRecord = z.output<typeof recordShape>;
export type BlockState = Omit<z.output<typeof stateShape>, "version">;

export const blockRecords: z.ZodType<BlockRecord[]> = z.array(recordShape);

export const blockFileIn = (folder: string): string => join(folder, ".blocks.json");

const spareIn = (folder: string): string => join(folder, ".blocks.spare");

const contentOf = (state: BlockState): Buffer => Buffer.from(`${JSON.stringify({ version: VERSION, ...state })}\n`);

function lost(folder: string, cause: string): Failure {
  return new Failure(
    `${blockFileIn(folder)} ${cause}, so this host cannot tell what is blocked`,
    "Restore it from a backup, or copy a replica's. Or check that signer.yaml has each block that " +
      `\`audit search --event block\` shows as open, and then move it and ${spareIn(folder)} away.`,
  );
}

/** Empty where no signer has kept blocks yet. Throws if they were kept, and cannot be read. */
export function readBlocks(folder: string): BlockState {
  const file = blockFileIn(folder);
  // Space is reserved only once the file exists.
  const wasKept = existsSync(spareIn(folder));
  if (!lstatSync(file, { throwIfNoEntry: false })) {
    if (wasKept) throw lost(folder, "is missing");
    return { open: [], endedKeys: [] };
  }
  const bytes = readBytes(file, MAX_BYTES);
  const value = orUndefined(() => JSON.parse(bytes.toString()));
  const { data } = stateShape.safeParse(value);
  if (data) return { open: data.open, endedKeys: data.endedKeys };
  if (value?.version > VERSION) throw new Failure(`${file} is of a later format`, "Upgrade line-signer on this host.");
  throw lost(folder, "is damaged");
}

/** Takes disk space now for the next `writeBlocks`, as far as there is any. */
export async function reserveSpace(folder: string, state: BlockState): Promise<void> {
  const filler = Buffer.alloc(contentOf(state).length + RESERVE_BYTES, " ");
  await writeFile(spareIn(folder), filler, { flag: "wx", mode: MODE }).catch(() => {});
}

/** For the signer. It writes over the reserved space, so it works on most full disks, and then renames that. */
export async function writeBlocks(folder: string, state: BlockState): Promise<void> {
  const path = join(folder, ".blocks.draft");
  const content = contentOf(state);
  await rename(spareIn(folder), path).catch(() => {});
  const draft = await open(path, "r+").catch(() => rm(path, { force: true }).then(() => open(path, "wx", MODE)));
  try {
    await draft.writeFile(content);
    await draft.truncate(content.length);
    await draft.sync();
  } finally {
    await draft.close();
  }
  await rename(path, blockFileIn(folder));
  if (process.platform !== "win32") {
    const names = await open(folder, "r");
    await names.sync().finally(() => names.close());
  }
  await reserveSpace(folder, state);
}

/** For a command, while no signer runs. The next one to start takes these up, and records them. */
export async function addBlocks(folder: string, records: BlockRecord[]): Promise<void> {
  if (!existsSync(folder)) {
    mkdirSync(folder, { recursive: true });
    giveAccess(folder, { like: dirname(folder), mode: 0o750 });
  }
  const lock = await takeLock(folder);
  try {
    const { open, endedKeys } = readBlocks(folder);
    const known = new Set(open.map(({ id }) => id));
    const added = records.filter(({ id }) => !known.has(id)).map((record) => ({ ...record, isUnrecorded: true }));
    const content = contentOf({ open: [...open, ...added], endedKeys });
    replaceFile(blockFileIn(folder), content, { access: { like: folder, mode: MODE } });
  } finally {
    lock.release();
  }
}
