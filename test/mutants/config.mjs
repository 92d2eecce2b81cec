/** Loading and editing the configuration. all.mjs says what a row holds. */
export default [
  [
    "revocation in a file that is not valid",
    "signer/config/load/snapshot.ts",
    "restrict(last.written, readRestrictions(reading))",
    "last.written",
    "test/e2e/signer/faults",
  ],
  [
    "nothing that is no longer named",
    "shared/files/sources.ts",
    "if (!used) this.#lastGood.delete(id);",
    ";",
    "test/e2e/signer/faults",
  ],
  [
    "block: outlasts the file",
    "signer/config/reload.ts",
    "withBlocks(loaded, blocks.ids)",
    "withBlocks(loaded, loaded.written.revokedKeys)",
    "test/e2e/blocks/memory",
  ],
  [
    "limits of a renamed client",
    "signer/blocks/restrictions.ts",
    "listed.has(name) ?",
    "true ?",
    "test/e2e/operator/older-settings",
  ],
  [
    "edit that was saved meanwhile",
    "shared/files/write.ts",
    "if (expected && ",
    "if (false && ",
    "test/e2e/blocks/revocation",
  ],
  ["alias", "operator/edit/aliases.ts", "if (!node.anchor) return;", "return;", "test/e2e/blocks/revocation"],
  [
    "readers of a new file",
    "shared/files/access.ts",
    "if (keepsReaders(model, fs.statSync(path))) return;",
    "return;",
    "test/e2e/operator/access",
  ],
];
