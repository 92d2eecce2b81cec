import { expect, test } from "vitest";
import { Contacts } from "../../src/auditor/queries/contacts.js";

test("each of 300,000 customers stands once for each action", () => {
  const ids = Array.from({ length: 300_000 }, (_, n) => `U${n.toString(16).padStart(32, "0")}`);
  const contacts = new Contacts();
  for (const time of [2, 1]) for (const id of ids) contacts.add(id, "wrote", time);
  contacts.add(ids[7], "read", 3);
  const rows = [...contacts].map(({ id, action, count, first, last }) => [id, action, count, first, last].join());
  expect(
    rows.join() ===
      ids
        .map((id) => `${id},wrote,2,1,2`)
        .toSpliced(8, 0, `${ids[7]},read,1,3,3`)
        .join(),
  ).toBe(true);
});
