import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { CHECKOUT } from "../../support/must.js";
import { run } from "../../support/process.js";
import { tempFolder } from "../../support/scratch.js";

test("processes that race for a lock get no error, and never hold it together", async () => {
  const contender = `
    import { mkdirSync, rmdirSync } from "node:fs";
    import { lockFolder } from "${pathToFileURL(join(CHECKOUT, "dist/shared/files/lock.js"))}";
    for (let round = 0; round < 1000; round++) {
      const lock = await lockFolder(".", "race", 0);
      if (!lock) continue;
      mkdirSync("held");
      rmdirSync("held");
      lock.release();
    }`;
  const cwd = tempFolder();
  const race = () => run(process.execPath, ["--input-type=module", "--eval", contender], { cwd });
  for (const result of await Promise.all([race(), race(), race(), race()]))
    expect(result).toMatchObject({ code: 0, stderr: "" });
});
