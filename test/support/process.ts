import { spawn } from "node:child_process";
import { once } from "node:events";
import { dirname } from "node:path";
import { fileURLToPath } from "node:url";
import { cleanUp } from "./scratch.js";

export const MAIN = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));

export interface RunOptions {
  input?: string | Buffer;
  env?: Record<string, string>;
  cwd?: string;
}

/** Starts a program, collects its output, and kills it when the test ends. */
export function start(program: string, args: string[], { input, env, cwd }: RunOptions = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith("LINE_SIGNER_"));
  const child = spawn(program, args, { cwd, env: { ...Object.fromEntries(inherited), ...env } });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"] as const) {
    child[name].setEncoding("utf8").on("data", (text) => {
      output[name] += text;
    });
  }
  child.stdin.on("error", () => {}).end(input);
  const ended = once(child, "close").then(([code]) => ({ code: code as number | null, ...output }));
  cleanUp(() => {
    child.kill("SIGKILL");
    child.stdout.destroy();
    child.stderr.destroy();
    return ended;
  });

  /** Resolves once the output matches, and rejects if the program ends first. */
  function printed(name: "stdout" | "stderr", pattern: RegExp) {
    return new Promise<RegExpExecArray>((resolve, reject) => {
      const look = () => {
        const match = pattern.exec(output[name]);
        if (!match) return;
        child[name].off("data", look);
        resolve(match);
      };
      child[name].on("data", look);
      look();
      ended.then(({ code }) => reject(new Error(`ended with ${code} before ${pattern}:\n${output.stderr}`)), reject);
    });
  }
  return { child, output, ended, printed };
}

export const run = (program: string, args: string[], options?: RunOptions) => start(program, args, options).ended;

/** Runs the built command. */
export const cli = (args: string[], options?: RunOptions) => run(process.execPath, [MAIN, ...args], options);

/** Holds bin/node, and the libraries that some builds of Node keep in lib/. */
export const NODE_FOLDER = dirname(dirname(process.execPath));
