/** Running `line-signer` as an operator would: each command a process of its own, in the signer's folder. */
import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { Failure } from "../shared/failure.js";

const MAIN = fileURLToPath(new URL("../cli/main.js", import.meta.url));

export interface Launched {
  /** Resolves with standard output, if the command succeeds. */
  done: Promise<string>;
  /** Resolves once standard error matches. */
  logged(pattern: RegExp): Promise<RegExpExecArray>;
}

/** A command's last two lines are its error and its hint. */
function commandFailure(command: string, stderr: string): Failure {
  const lines = stderr.trim().split(/\n\s*/);
  return new Failure(`\`line-signer ${command}\` failed`, `It said: ${lines.slice(-2).join(" ")}`);
}

export class Operator {
  readonly #folder: string;
  readonly #show: (line: string) => void;
  readonly #children = new Map<ChildProcessWithoutNullStreams, Promise<unknown>>();

  constructor(folder: string, show: (line: string) => void) {
    this.#folder = folder;
    this.#show = show;
  }

  /** No word of `command` has a space in it. */
  launch(command: string, input = ""): Launched {
    this.#show(`$ line-signer ${command}`);
    // The user's own variables could point a command at a real configuration or seal key.
    const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("LINE_SIGNER_")));
    const child = spawn(process.execPath, [MAIN, ...command.split(" ")], { cwd: this.#folder, env });
    let stdout = "";
    let stderr = "";
    child.stdout.setEncoding("utf8").on("data", (text) => {
      stdout += text;
    });
    child.stderr.setEncoding("utf8").on("data", (text) => {
      stderr += text;
    });
    child.stdin.on("error", () => {}).end(input);

    const done = once(child, "close").then(([code]) =>
      code === 0 ? stdout : Promise.reject(commandFailure(command, stderr)),
    );
    let hasEnded = false;
    const ended = Promise.allSettled([done]).then(() => {
      hasEnded = true;
    });
    this.#children.set(child, ended);

    async function logged(pattern: RegExp): Promise<RegExpExecArray> {
      let match = pattern.exec(stderr);
      while (!match) {
        if (hasEnded) throw commandFailure(command, stderr);
        await Promise.race([once(child.stderr, "data"), ended]);
        match = pattern.exec(stderr);
      }
      return match;
    }
    return { done, logged };
  }

  run(command: string, input?: string): Promise<string> {
    return this.launch(command, input).done;
  }

  /** Stops what is still running, and waits for it. */
  async stopAll(): Promise<void> {
    for (const child of this.#children.keys()) child.kill();
    await Promise.all(this.#children.values());
  }
}
