import fc from "fast-check";
import { expect, test } from "vitest";
import { fromIso, toIso } from "../../src/auditor/read/iso.js";
import { seeded } from "../support/seeded.js";

test("any time is written and read as Node does it", () => {
  const property = fc.property(fc.integer({ min: -1e12, max: 1e14 }), fc.array(fc.nat(90_000)), (start, steps) => {
    for (const time of [start, ...steps.map((step) => start + step)]) {
      const iso = new Date(time).toISOString();
      expect([toIso(time), fromIso(iso)]).toEqual([iso, time]);
    }
  });
  fc.assert(property, seeded(200));
});
