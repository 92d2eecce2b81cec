import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { storeBlocks } from "../../../src/operator/blocks/store.js";
import { readBlocks, writeBlocks } from "../../../src/signer/blocks/file.js";
import { tempFolder } from "../../support/scratch.js";

const BLOCK = { id: "channel-1-0123456789ab", name: "shop", at: "2026-01-01T00:00:00.000Z" };

test("a command adds its blocks to the signer's, once each, in format 1", async () => {
  const folder = tempFolder();
  const key = { id: "a".repeat(64), at: BLOCK.at };
  expect(readBlocks(folder)).toEqual({ open: [], endedKeys: [] });
  await writeBlocks(folder, { open: [BLOCK], endedKeys: ["b".repeat(64)] });
  await storeBlocks(folder, [BLOCK, key]);
  expect(JSON.parse(readFileSync(join(folder, ".blocks.json"), "utf8"))).toEqual({
    version: 1,
    open: [BLOCK, { ...key, isUnrecorded: true }],
    endedKeys: ["b".repeat(64)],
  });
});

test.each([
  ["empty", "", "is damaged"],
  ["cut short", '{"version":1,"open":[{"id":"ee', "is damaged"],
  ["without a whole ID", '{"version":1,"open":[{"id":"channel-1","at":""}],"endedKeys":[]}', "is damaged"],
  ["of a later version", '{"version":2}', "later format"],
])("a .blocks.json that is %s is refused, and is left alone", async (_, content, cause) => {
  const folder = tempFolder();
  const file = join(folder, ".blocks.json");
  writeFileSync(file, content);
  expect(() => readBlocks(folder)).toThrow(cause);
  await expect(storeBlocks(folder, [BLOCK])).rejects.toThrow(cause);
  expect(readFileSync(file, "utf8")).toBe(content);
});

test("a .blocks.json that was deleted is not taken for a first start", async () => {
  const folder = tempFolder();
  await writeBlocks(folder, { open: [BLOCK], endedKeys: [] });
  rmSync(join(folder, ".blocks.json"));
  expect(() => readBlocks(folder)).toThrow("is missing");
});
