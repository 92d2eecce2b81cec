/** A table of numbers that grows by the block, so that it is never copied. */
export class Rows {
  static readonly #BLOCK = 4096;
  readonly #blocks: Float64Array[] = [];
  readonly #width: number;
  length = 0;

  constructor(width: number) {
    this.#width = width;
  }

  push(...values: number[]): number {
    if (this.length % Rows.#BLOCK === 0) this.#blocks.push(new Float64Array(Rows.#BLOCK * this.#width));
    for (let column = 0; column < this.#width; column++) this.set(this.length, column, values[column] ?? 0);
    return this.length++;
  }

  get(row: number, column: number): number {
    return this.#blockOf(row)[(row % Rows.#BLOCK) * this.#width + column] ?? 0;
  }

  set(row: number, column: number, value: number): void {
    this.#blockOf(row)[(row % Rows.#BLOCK) * this.#width + column] = value;
  }

  #blockOf(row: number): Float64Array {
    return this.#blocks[Math.floor(row / Rows.#BLOCK)] as Float64Array;
  }
}
