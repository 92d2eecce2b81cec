// `npm run test:vm`: the deployment page under a real systemd, Docker and Kubernetes, and power cuts.
import { defineConfig } from "vitest/config";
import { common } from "../../vitest.config.js";

export default defineConfig({
  test: {
    ...common,
    include: ["test/vm/*.vm.ts"],
    reporters: ["verbose"],
    testTimeout: 1_200_000,
    hookTimeout: 1_800_000,
    maxWorkers: 1,
  },
});
