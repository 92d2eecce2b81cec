import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { CHECKOUT } from "../support/must.js";
import { MUTANTS } from "./all.mjs";

test("each mutant's text stands just once in its file, and its tests exist", () => {
  const isSound = ({ file, text, tests }) =>
    existsSync(join(CHECKOUT, "src", file)) &&
    readFileSync(join(CHECKOUT, "src", file), "utf8").split(text).length === 2 &&
    existsSync(join(CHECKOUT, `${tests}.test.ts`));
  expect(MUTANTS.filter((mutant) => !isSound(mutant)).map(({ check }) => check)).toEqual([]);
});
