import { defineConfig } from "vitest/config";

export const common = {
  // These only stop a hung test. No test measures speed.
  testTimeout: 300_000,
  hookTimeout: 300_000,
  expect: { requireAssertions: true, poll: { timeout: 20_000, interval: 25 } },
  maxWorkers: 3,
};

/** Each test in these starts several processes, or waits out one of the product's own time limits. */
const SCENARIOS = [
  "test/{admin,deploy,e2e}/*.test.ts",
  "test/audit/report.test.ts",
  "test/gateway/control.test.ts",
  "test/keys/{modules,pkcs11,seal}.test.ts",
  "test/server/{authors,faults,limits,redis,reload}.test.ts",
];

export default defineConfig({
  test: {
    projects: [
      { test: { ...common, name: "quick", include: ["test/**/*.test.ts"], exclude: SCENARIOS } },
      { test: { ...common, name: "scenarios", include: SCENARIOS } },
    ],
  },
});
