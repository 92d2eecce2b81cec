import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { tempFolder } from "../../support/scratch.js";

/** Records the system calls of Node, with its threads and children. `through` keeps the command's process ID. */
export function tracer() {
  const file = join(tempFolder(), "trace");
  const lines = () => readFileSync(file, "utf8").split("\n");
  return {
    through: ["strace", "--daemonize", "--follow-forks", "--output", file],
    /** Waits for the command's end, and gives each call that was made once Node had begun. */
    async calls() {
      const [pid] = lines()[0]?.split(" ") ?? [];
      await expect.poll(() => lines().some((line) => line.startsWith(`${pid} `) && line.includes("+++ "))).toBe(true);
      const start = lines().findIndex((line) => /execve\("[^"]*\/node", /.test(line));
      expect(start).toBeGreaterThan(-1);
      return lines()
        .slice(start + 1)
        .flatMap((line) => {
          const [, name, args = ""] = /^\d+ +(\w+)\((.*)/.exec(line) ?? [];
          return name ? [{ name, args }] : [];
        });
    },
  };
}
