import { hash } from "node:crypto";
import { statSync } from "node:fs";
import { errorCode } from "../failure.js";
import { readBytes } from "./read.js";

/** Follows symlinks anew each time, so it sees every swap of a Kubernetes `..data` link. */
function stampOf(path: string): string {
  try {
    const { dev, ino, size, mtimeMs, ctimeMs } = statSync(path);
    return `${dev}:${ino}:${size}:${mtimeMs}:${ctimeMs}`;
  } catch (error) {
    return errorCode(error) ?? "";
  }
}

/** The files that the latest load read or tried to read, and the costly values made from them. */
export class Sources {
  readonly #stamps = new Map<string, string>();
  readonly #derived = new Map<string, { value: unknown; used: boolean; dispose(): void }>();

  /** Begins a load. */
  reset(): void {
    this.#stamps.clear();
    for (const entry of this.#derived.values()) entry.used = false;
  }

  read(path: string): Buffer {
    // Stamped before it is read, so that a write during the load counts as a change.
    if (!this.#stamps.has(path)) this.#stamps.set(path, stampOf(path));
    return readBytes(path);
  }

  /** Empty while every file is as it was read. Otherwise a text that differs with each further change. */
  changes(): string {
    let changes = "";
    for (const [path, stamp] of this.#stamps) {
      const current = stampOf(path);
      if (current !== stamp) changes += `${path}=${current};`;
    }
    return changes;
  }

  /** `make()`, or what it gave for the same inputs before. This carries keys and HSM sessions over a reload. */
  derive<T>(inputs: (string | Buffer)[], make: () => T, dispose?: (value: T) => void): T {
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
    return entry.value as T;
  }

  /** Lets go of what the latest load did not use. Call it once that load is in service. */
  sweep(): void {
    for (const [id, entry] of this.#derived) {
      if (entry.used) continue;
      entry.dispose();
      this.#derived.delete(id);
    }
  }
}
