import { defineConfig } from "vitest/config";

export const common = {
  // These only stop a hung test. No test measures speed.
  testTimeout: 300_000,
  hookTimeout: 300_000,
  expect: { requireAssertions: true, poll: { timeout: 20_000, interval: 25 } },
  maxWorkers: 3,
};

/** The scenarios start several processes each, or wait out one of the product's own time limits. */
const SCENARIOS = ["test/e2e/**/*.test.ts"];

export default defineConfig({
  test: {
    projects: [
      { test: { ...common, name: "quick", include: ["test/**/*.test.ts"], exclude: SCENARIOS } },
      { test: { ...common, name: "scenarios", include: SCENARIOS } },
    ],
  },
});
