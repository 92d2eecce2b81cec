/** The three lists of block IDs in signer.yaml: `revokedKeys`, `blocked` and `unblocked`. */

import type { BlockRecord } from "../../signer/blocks/file.js";
import { decodeBlockId, isNamedId } from "../../signer/blocks/ids.js";
import { readItems } from "../../signer/blocks/read-restrictions.js";
import { blockId } from "../../signer/config/fields.js";
import type { Settings } from "../../signer/config/schema.js";
import type { YamlEditor } from "../edit/yaml-editor.js";

export const LISTS = ["revokedKeys", "blocked", "unblocked"] as const;

type Lists = Pick<Settings, (typeof LISTS)[number]>;
export type NamedBlock = Pick<BlockRecord, "id" | "name">;

/** The list in which an open block stands. */
export const listName = (id: string): "blocked" | "revokedKeys" => (isNamedId(id) ? "blocked" : "revokedKeys");

/** The valid IDs in a parsed signer.yaml, whatever else is wrong with it. */
export function readLists(value: unknown): Lists {
  return {
    revokedKeys: readItems(value, "revokedKeys", blockId),
    blocked: readItems(value, "blocked", blockId),
    unblocked: readItems(value, "unblocked", blockId),
  };
}

export function describeBlock({ id, name }: NamedBlock): string {
  const { kind, subject } = decodeBlockId(id);
  const client = name ? `the client ${name}` : "a client";
  return {
    key: name ? `a key of ${name}` : "a key",
    certificates: `every earlier certificate of ${client} from the built-in CA`,
    client,
    channel: `the channel ${name ?? subject}`,
    webhooks: `the channel ${name ?? subject}, with its webhooks`,
  }[kind];
}

/** Adds those that the file does not name yet. */
export function listBlocks(yaml: YamlEditor, lists: Lists, blocks: NamedBlock[]): void {
  const named = new Set(LISTS.flatMap((list) => lists[list]));
  for (const block of blocks) {
    if (!named.has(block.id)) yaml.append([listName(block.id)], block.id, describeBlock(block));
    named.add(block.id);
  }
}

/** Lists them in `unblocked`, and takes them out of the other two lists. */
export function endBlocks(yaml: YamlEditor, lists: Lists, blocks: NamedBlock[]): void {
  const ids = blocks.map(({ id }) => id);
  for (const list of ["revokedKeys", "blocked"] as const) yaml.removeItems([list], lists[list], ids);
  for (const block of blocks) {
    if (!lists.unblocked.includes(block.id)) yaml.append(["unblocked"], block.id, describeBlock(block));
  }
}
