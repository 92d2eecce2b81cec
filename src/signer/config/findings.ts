import { Failure, toFailure } from "../../shared/failure.js";
import type { Path } from "./yaml/values.js";

/** A failure at one field of signer.yaml. */
export class Problem extends Failure {
  readonly path: Path;
  /** The message without its file and line, which stays the same when lines move. */
  readonly summary: string;
  /** The message without its field too. */
  readonly reason: string;

  /** `place` is `file:line`. */
  constructor(place: string, path: Path, field: string, reason: string, hint: string) {
    const summary = field ? `${field}: ${reason}` : reason;
    super(`${place}: ${summary}`, hint);
    this.path = path;
    this.summary = summary;
    this.reason = reason;
  }

  isUnder(path: Path): boolean {
    return path.every((part, index) => part === this.path[index]);
  }
}

export interface Warning {
  cause: string;
  hint: string;
}

const fieldName = (path: Path): string =>
  path.map((part) => String(part).slice(0, 64)).join(".") || "the configuration";

/** Collects every problem and warning of one load, each with its file, line and field. */
export class Findings {
  readonly #file: string;
  readonly #findLine: (path: Path) => number;
  readonly #seen = new Set<unknown>();
  readonly problems: Problem[] = [];
  readonly warnings: Failure[] = [];

  constructor(file: string, findLine: (path: Path) => number = () => 1) {
    this.#file = file;
    this.#findLine = findLine;
  }

  /** `file:line: field` */
  place(path: Path): string {
    return `${this.#file}:${this.#findLine(path)}: ${fieldName(path)}`;
  }

  /** The problems at the field or under it. */
  under(path: Path): Problem[] {
    return this.problems.filter((problem) => problem.isUnder(path));
  }

  problem(path: Path, cause: string, hint: string): void {
    this.problems.push(new Problem(`${this.#file}:${this.#findLine(path)}`, path, fieldName(path), cause, hint));
  }

  brokenYaml(path: Path, line: number, cause: string, hint: string): void {
    this.problems.push(new Problem(`${this.#file}:${line}`, path, "", cause, hint));
  }

  warn(path: Path, cause: string, hint: string): void {
    this.warnings.push(new Failure(`${this.place(path)}: ${cause}`, hint));
  }

  /** What `work` gives, or undefined with its failure noted against the field. One failure is noted once. */
  async tryAt<T>(path: Path, work: () => T | Promise<T>): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      const { message, hint } = toFailure(error);
      if (!this.#seen.has(error)) this.problem(path, message, hint);
      this.#seen.add(error);
      return undefined;
    }
  }

  throwProblems(): void {
    if (this.problems.length > 0) throw new AggregateError(this.problems);
  }
}
