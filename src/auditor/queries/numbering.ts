import { randomInt } from "node:crypto";

/**
 * Numbers different texts from 0. With a million of them, a Map spends most of its time on texts that it must fetch to
 * compare. This table keeps each one's hash beside its number.
 */
export class Numbering {
  readonly texts: string[] = [];
  /** Random, so that nobody can choose texts that collide. */
  readonly #seed = randomInt(2 ** 32);
  /** Pairs of a hash, and the number plus one. */
  #slots = new Int32Array(1024);

  /** A new text gets the next number. */
  numberOf(text: string): number {
    let hash = this.#seed | 0;
    for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ (hash >>> 15) ^ text.charCodeAt(at), 0x2c1b3c6d);
    hash ^= hash >>> 16;
    const slot = this.#slotFor(hash, text);
    const known = this.#slots[slot + 1];
    if (known) return known - 1;
    this.#slots[slot] = hash;
    this.#slots[slot + 1] = this.texts.push(text);
    if (this.texts.length * 4 > this.#slots.length) this.#grow();
    return this.texts.length - 1;
  }

  /** The text's own slot, or else the free one where it belongs. */
  #slotFor(hash: number, text?: string): number {
    const slots = this.#slots;
    for (let slot = (hash << 1) & (slots.length - 1); ; slot = (slot + 2) & (slots.length - 1)) {
      const taken = slots[slot + 1];
      if (!taken || (slots[slot] === hash && this.texts[taken - 1] === text)) return slot;
    }
  }

  #grow(): void {
    const old = this.#slots;
    this.#slots = new Int32Array(old.length * 2);
    for (let from = 0; from < old.length; from += 2) {
      if (!old[from + 1]) continue;
      const slot = this.#slotFor(old[from] ?? 0);
      this.#slots[slot] = old[from] ?? 0;
      this.#slots[slot + 1] = old[from + 1] ?? 0;
    }
  }
}
