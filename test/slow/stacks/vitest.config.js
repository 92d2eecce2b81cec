// `npm run test:stacks`: the packed library in real projects. It needs the npm registry, and minutes.
import { defineConfig } from "vitest/config";
import slow from "../deploy/vitest.config.js";

export default defineConfig({ test: { ...slow.test, include: ["test/slow/stacks/*.slow.ts"] } });
