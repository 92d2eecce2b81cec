import { Command } from "commander";
import { expect, test, vi } from "vitest";
import { warnOfRepeats } from "../../src/cli/repeats.js";
import { repeatable, repeated } from "../../src/shared/command/terminal.js";

test("a repeated option gets one warning if it loses a value, whatever its help says", () => {
  const merge = repeatable((name, earlier: object = {}) => ({ ...earlier, [name]: true }));
  const command = new Command()
    .option("--list <value>", "", repeated)
    .option("--merged <value>", "", merge)
    .option("--single <value>", "is not repeatable");
  warnOfRepeats(command);
  const write = vi.spyOn(process.stderr, "write").mockReturnValue(true);
  const words = ["a", "b", "c"].flatMap((value) => ["--list", value, "--merged", value, "--single", value]);
  command.parse(words, { from: "user" });
  const printed = write.mock.calls.map(([text]) => text);
  write.mockRestore();
  expect(printed).toEqual(["warning: --single is given more than once, and only the last counts\n"]);
  expect(command.opts()).toEqual({ list: ["a", "b", "c"], merged: { a: true, b: true, c: true }, single: "c" });
});
