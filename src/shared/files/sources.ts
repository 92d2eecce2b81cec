import { hash } from "node:crypto";
import { statSync } from "node:fs";
import { errorCode } from "../failure.js";
import { readBytes } from "./read.js";

/** Follows symlinks anew each time, so it sees every swap of a Kubernetes `..data` link. */
function readStamp(path: string): string {
  try {
    const { dev, ino, size, mtimeMs, ctimeMs } = statSync(path);
    return `${dev}:${ino}:${size}:${mtimeMs}:${ctimeMs}`;
  } catch (error) {
    return errorCode(error) ?? "";
  }
}

interface Derived {
  value: unknown;
  used: boolean;
  dispose(): unknown;
}

interface LastGood {
  value: unknown;
  used: boolean;
  /** What it was made from, which must live as long as it does. */
  needs: Derived[];
}

/** The files that the latest load read or tried to read, and the values made from them. One load runs at a time. */
export class Sources {
  readonly #stamps = new Map<string, string>();
  readonly #derived = new Map<string, Derived>();
  readonly #lastGood = new Map<string, LastGood>();
  readonly #keepsLastGood: boolean;
  /** What the `load` of the current `orLastGood` has derived. */
  #needs: Derived[] = [];

  constructor({ keepsLastGood = true }: { keepsLastGood?: boolean } = {}) {
    this.#keepsLastGood = keepsLastGood;
  }

  /** Begins a load. */
  reset(): void {
    this.#stamps.clear();
    for (const entry of [...this.#derived.values(), ...this.#lastGood.values()]) entry.used = false;
  }

  read(path: string, limit?: number): Buffer {
    // Stamped before it is read, so that a write during the load counts as a change.
    if (!this.#stamps.has(path)) this.#stamps.set(path, readStamp(path));
    return readBytes(path, limit);
  }

  /**
   * What `load` gives, or else what it last gave for the same `name`, which holds the file's path. A name that one load
   * does not ask for is forgotten, so nothing is used that the configuration no longer names.
   */
  async orLastGood<T>(name: string[], load: (last: T | undefined) => Promise<T | undefined>): Promise<T | undefined> {
    const id = JSON.stringify(name);
    let entry = this.#lastGood.get(id);
    this.#needs = [];
    const value = await load(entry?.value as T | undefined);
    if (value !== undefined) entry = { value, used: true, needs: this.#needs };
    this.#needs = [];
    if (!entry) return undefined;
    if (this.#keepsLastGood) this.#lastGood.set(id, entry);
    for (const each of [entry, ...entry.needs]) each.used = true;
    return entry.value as T;
  }

  /** Empty while every file is as it was read. Otherwise a text that differs with each further change. */
  changes(): string {
    let changes = "";
    for (const [path, stamp] of this.#stamps) {
      const current = readStamp(path);
      if (current !== stamp) changes += `${path}=${current};`;
    }
    return changes;
  }

  /** `make()`, or what it gave for the same inputs before. This carries keys and HSM sessions over a reload. */
  derive<T>(inputs: (string | Buffer)[], make: () => T, dispose?: (value: T) => unknown): T {
    const id = hash("sha256", inputs.map((input) => hash("sha256", input)).join());
    let entry = this.#derived.get(id);
    if (!entry) {
      const value = make();
      entry = { value, used: true, dispose: () => dispose?.(value) };
      this.#derived.set(id, entry);
      // A failure names its file, so it must not be served for another file with the same content.
      if (value instanceof Promise) value.catch(() => this.#derived.delete(id));
    }
    entry.used = true;
    this.#needs.push(entry);
    return entry.value as T;
  }

  /** Lets go of what the latest load did not use. Call it once that load is in service. */
  sweep(): void {
    for (const [id, { used }] of this.#lastGood) if (!used) this.#lastGood.delete(id);
    for (const [id, entry] of this.#derived) {
      if (entry.used) continue;
      entry.dispose();
      this.#derived.delete(id);
    }
  }

  /** Lets go of everything, and waits until the HSMs' sessions are closed. */
  async close(): Promise<void> {
    await Promise.all([...this.#derived.values()].map((entry) => entry.dispose()));
  }
}
