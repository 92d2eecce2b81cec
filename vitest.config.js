import { defineConfig } from "vitest/config";

export const common = {
  // These only stop a hung test. No test measures speed.
  testTimeout: 300_000,
  hookTimeout: 300_000,
  expect: { requireAssertions: true, poll: { timeout: 20_000, interval: 25 } },
  globalSetup: ["test/support/global-setup.ts"],
};

/** These tests trust only the CAs that they make, and reading the host's would slow the start of every process. */
const offline = { ...common, env: { NODE_EXTRA_CA_CERTS: "" } };

/** The scenarios start several processes each, or wait out one of the product's own time limits. */
const SCENARIOS = ["test/e2e/**/*.test.ts"];

export default defineConfig({
  test: {
    maxWorkers: 3,
    projects: [
      { test: { ...offline, name: "quick", include: ["test/**/*.test.ts"], exclude: SCENARIOS } },
      { test: { ...offline, name: "scenarios", include: SCENARIOS } },
    ],
  },
});
