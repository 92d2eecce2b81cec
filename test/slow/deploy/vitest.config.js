// `npm run test:deploy`: the checks that need the npm registry, and minutes.
import { defineConfig } from "vitest/config";
import { common } from "../../../vitest.config.js";

export default defineConfig({
  test: {
    ...common,
    include: ["test/slow/deploy/*.slow.ts"],
    testTimeout: 600_000,
    hookTimeout: 600_000,
    maxWorkers: 2,
  },
});
