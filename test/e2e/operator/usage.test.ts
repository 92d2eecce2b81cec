import { expect, test } from "vitest";
import { cli } from "../../support/process.js";

const SECRET = "0f".repeat(16);
const HIDDEN = "which is not shown because it may be a secret";

test.for([
  [["channel", "secret", "shop", `--secret=${SECRET}`], "unknown option '--secret=...'"],
  [["token", "verify", `-${SECRET}.${SECRET}=`], `unknown option, ${HIDDEN}`],
  [["channel", SECRET], `unknown command, ${HIDDEN}`],
  [["status", `--wait\n'${SECRET}`], `unknown option, ${HIDDEN}`],
  [["status", "--wiat"], "unknown option '--wiat'\n(Did you mean --wait?)"],
  [["status", "--wait", "\u001b[2J\nIn force"], "argument '\\u001b[2J\\u000aIn force' is invalid"],
] as const)("the usage error of %j repeats no secret, and stays text", async ([words, cause]) => {
  const result = await cli([...words]);
  expect(result).toEqual({ code: 2, stdout: "", stderr: expect.stringContaining(cause) });
  expect(result.stderr).not.toContain("0f0f");
});
