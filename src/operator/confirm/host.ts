/** What this host remembers besides signer.yaml. It is empty on a host where no signer has run. */
import { orUndefined } from "../../shared/failure.js";
import { type BlockRecord, readBlocks } from "../../signer/blocks/file.js";
import { activeBlockIds, applyBlocks } from "../../signer/blocks/narrowing.js";
import type { Location } from "../../signer/config/location.js";
import type { PartialSettings } from "../../signer/config/schema.js";
import { readUsage, type Usage } from "../../signer/ops/in-use.js";
import { askSigners } from "./control-socket.js";
import { findSigners } from "./find-signers.js";

const TIMEOUT_MS = 2000;

export interface Host {
  usage: Usage;
  blocks: Pick<BlockRecord, "id" | "name">[];
}

/** A question makes a running signer save its usage first. Its answer has also the blocks that it could not save. */
export async function readHostMemory(location: Location): Promise<Host> {
  const signers = await findSigners(location);
  const { answers } = await askSigners(signers, {}, performance.now() + TIMEOUT_MS);
  const told = answers.flatMap(({ status }) => status.blocks ?? []);
  const stored = signers.folders.flatMap((folder) => orUndefined(() => readBlocks(folder).open) ?? []);
  return {
    usage: new Map(signers.folders.flatMap((folder) => [...readUsage(folder)])),
    blocks: [...new Map([...stored, ...told].map((block) => [block.id, block])).values()],
  };
}

/** The blocks that a signer on this host has open with these settings. */
export function activeBlocksOnHost({ blocks }: Host, written: PartialSettings): string[] {
  const rememberedIds = blocks.map(({ id }) => id);
  return activeBlockIds(written, rememberedIds);
}

/** The settings as a signer on this host applies them. */
export function settingsInForce<T extends PartialSettings>(host: Host, written: T): T {
  return applyBlocks(written, activeBlocksOnHost(host, written));
}
