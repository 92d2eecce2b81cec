/** The two logs, and the answers that are drawn from them. all.mjs says what a row holds. */
export default [
  [
    "sync before reply",
    "signer/log/log-file.ts",
    "[this.#handle.datasync(),",
    "[void this.#handle.datasync(),",
    "test/e2e/signer/durability",
  ],
  ["log still in place", "signer/log/log-file.ts", "this.checkInPlace(size)", "null", "test/signer/log/writer"],
  [
    "call log: token outside a gateway",
    "auditor/read/bypasses.ts",
    "!this.#hasRecord ||",
    "true ||",
    "test/e2e/auditor/recipients",
  ],
  [
    "call log: missing heads",
    "auditor/read/call-reader.ts",
    "if (!chain && !open)",
    "if (false)",
    "test/e2e/auditor/recipients",
  ],
  [
    "call log: time without record",
    "auditor/read/replay.ts",
    "!Object(settings.gateway).record",
    "false",
    "test/e2e/auditor/recipients",
  ],
];
