/** The signer's side of a gateway: its rules, limits and records. all.mjs says what a row holds. */
export default [
  [
    "gateway: too old for its rules",
    "signer/http/routes/gateway-rules.ts",
    "if (isWatch && unknown)",
    "if (false)",
    "test/e2e/gateway/control",
  ],
  ["gateway: limits", "shared/budgets.ts", "if (excess) return { ok: false, excess };", "", "test/e2e/gateway/control"],
  [
    "call log: webhook from an old gateway",
    "signer/http/routes/gateway-rules.ts",
    "!settings?.record ||",
    "true ||",
    "test/e2e/calls/record",
  ],
  [
    "call log: on disk first",
    "signer/http/routes/call-records.ts",
    "!(await signer.calls.record(events))",
    "!signer.calls.record(events)",
    "test/e2e/calls/record",
  ],
  [
    "call log: disabled channel",
    "signer/http/routes/call-records.ts",
    "if (!maySend)",
    "if (false)",
    "test/e2e/calls/record",
  ],
  [
    "call log: allow",
    "signer/http/routes/call-records.ts",
    "gateway.allow.includes(name)",
    "true",
    "test/signer/http/call-records",
  ],
  [
    "call log: only with record",
    "signer/http/routes/call-records.ts",
    "if (gateway?.record) return",
    "if (true) return",
    "test/signer/http/call-records",
  ],
  [
    "call log: shared limits",
    "signer/http/routes/call-records.ts",
    "if (!excess) return",
    "if (true) return",
    "test/e2e/calls/record",
  ],
  ["call log: disk reserve", "signer/log/call-log.ts", "bavail * bsize - reserve", "Infinity", "test/e2e/calls/record"],
];
