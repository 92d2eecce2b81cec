/** The library. all.mjs says what a row holds. */
export default [
  [
    "forged webhook",
    "client/webhook-gate.ts",
    "if (!(await verify(raw, signature)))",
    "if (false)",
    "test/client/webhooks",
    "answers all others itself",
  ],
  [
    "library: the signer's certificate",
    "client/agent.ts",
    "rejectUnauthorized: true",
    "rejectUnauthorized: false",
    "test/e2e/bot/tls",
    "is verified, whatever the environment says",
  ],
  [
    "library: webhooks in flight",
    "client/webhooks.ts",
    "new Semaphore(MAX_RUNNING,",
    "new Semaphore(Infinity,",
    "test/client/webhooks",
    "a flood of small webhooks",
  ],
];
