import { Failure, toFailure, toFailures } from "../failure.js";
import { type Path, pathKey } from "./yaml.js";

/** Collects every problem and warning of one load, each with its file, line and field. */
export class Findings {
  readonly #file: string;
  readonly #lines: ReadonlyMap<string, number>;
  readonly #faulty = new Set<string>();
  readonly #seen = new Set<unknown>();
  readonly problems: Failure[] = [];
  readonly warnings: Failure[] = [];

  constructor(file: string, lines: ReadonlyMap<string, number>) {
    this.#file = file;
    this.#lines = lines;
  }

  /** `file:line: field`. A field that is missing takes the line of its parent. */
  place(path: Path): string {
    let line: number | undefined;
    for (let length = path.length; length > 0; length--) line ??= this.#lines.get(pathKey(path.slice(0, length)));
    const field = path.map((part) => String(part).slice(0, 64)).join(".");
    return `${this.#file}:${line ?? 1}: ${field || "the configuration"}`;
  }

  /** Whether a problem was found at the field or under it. What depends on the field then goes unchecked. */
  isFaulty(path: Path): boolean {
    return this.#faulty.has(pathKey(path));
  }

  #markFaulty(path: Path): void {
    for (let length = 1; length <= path.length; length++) this.#faulty.add(pathKey(path.slice(0, length)));
  }

  problem(path: Path, cause: string, hint: string): void {
    this.#markFaulty(path);
    this.problems.push(new Failure(`${this.place(path)}: ${cause}`, hint));
  }

  warn(path: Path, cause: string, hint: string): void {
    this.warnings.push(new Failure(`${this.place(path)}: ${cause}`, hint));
  }

  /** What `work` gives, or undefined with its failure noted against the field. One failure is noted once. */
  async attempt<T>(path: Path, work: () => T | Promise<T>): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      const { message, hint } = toFailure(error);
      if (this.#seen.has(error)) this.#markFaulty(path);
      else this.problem(path, message, hint);
      this.#seen.add(error);
      return undefined;
    }
  }

  throwProblems(): void {
    if (this.problems.length > 0) throw new AggregateError(this.problems);
  }
}

/** Rethrows the problems of a text that was never saved, without its file and line. */
export function asUnsaved(error: unknown): never {
  const strip = (message: string): string => message.replace(/^.*?:\d+: /s, "");
  throw new AggregateError(toFailures(error).map(({ message, hint }) => new Failure(strip(message), hint)));
}
