/** The library. all.mjs says what a row holds. */
export default [
  [
    "forged webhook",
    "client/webhook-gate.ts",
    "if (!(await verify(raw, signature)))",
    "if (false)",
    "test/gateway/webhooks",
  ],
];
