/** A table of numbers that grows by the block, so that it is never copied. */
export class Rows {
  static readonly #BLOCK = 4096;
  readonly #blocks: Float64Array[] = [];
  readonly #width: number;
  length = 0;

  constructor(width: number) {
    this.#width = width;
  }

  push(values: number[]): number {
    const place = this.length % Rows.#BLOCK;
    if (place === 0) this.#blocks.push(new Float64Array(Rows.#BLOCK * this.#width));
    this.#blocks.at(-1)?.set(values, place * this.#width);
    return this.length++;
  }

  /** A view, through which the row can be changed. */
  at(row: number): Float64Array {
    const start = (row % Rows.#BLOCK) * this.#width;
    return (this.#blocks[Math.floor(row / Rows.#BLOCK)] as Float64Array).subarray(start, start + this.#width);
  }
}
