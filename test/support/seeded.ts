import fc from "fast-check";

/** Options for fast-check. FUZZ_SEED and FUZZ_FACTOR turn the quick run into a long one with other inputs. */
export const seeded = (numRuns: number) => ({
  seed: Number(process.env.FUZZ_SEED ?? 20_261_221),
  numRuns: numRuns * Number(process.env.FUZZ_FACTOR ?? 1),
});

/** Random bytes, or one of the samples with a few stretches cut, doubled or replaced. */
export function damaged(samples: (string | Buffer)[], words: string[] = []) {
  const piece = fc.oneof(
    fc.uint8Array({ maxLength: 4 }),
    fc.constantFrom(..."{}[]\"'\\\n\t :,-=#&*!|>?0", "-----", ...words).map((text) => Buffer.from(text)),
  );
  const cuts = fc.array(fc.tuple(fc.nat(), fc.integer({ min: -20, max: 40 }), piece), { maxLength: 4 });
  const bent = fc.tuple(fc.nat(samples.length - 1), cuts).map(([index, each]) =>
    each.reduce((bytes, [place, length, insert]) => {
      const at = place % (bytes.length + 1);
      return Buffer.concat([bytes.subarray(0, at), insert, bytes.subarray(Math.max(0, at + length))]);
    }, Buffer.from(samples[index])),
  );
  return fc.oneof(
    { weight: 9, arbitrary: bent },
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
  );
}
