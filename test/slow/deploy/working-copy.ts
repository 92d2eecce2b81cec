import { cpSync, existsSync } from "node:fs";
import { join } from "node:path";
import { CHECKOUT, must } from "../../support/must.js";
import { tempFolder } from "../../support/scratch.js";

/** What a fresh clone would hold if the work in the checkout were committed. */
export async function workingCopy() {
  const copy = join(tempFolder(), "line-signer");
  const listed = await must(["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"], { cwd: CHECKOUT });
  for (const file of listed.split("\0").filter((name) => name && existsSync(join(CHECKOUT, name))))
    cpSync(join(CHECKOUT, file), join(copy, file));
  return copy;
}
