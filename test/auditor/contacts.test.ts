import { expect, test } from "vitest";
import { Contacts } from "../../src/auditor/queries/contacts.js";
import { user } from "./replica.js";

test("a customer stands once for each action and channel", () => {
  const contacts = new Contacts();
  for (const at of [2, 1]) contacts.add(["U1", "U2"], { action: "wrote", channel: "shop", at });
  contacts.add(["U1"], { action: "read", channel: "shop", at: 3 });
  contacts.add(["U1"], { action: "wrote", channel: "loans", at: 4 });
  const rows = [...contacts].map(({ id, action, channel, count, first, last }) => [
    id,
    action,
    channel,
    count,
    first,
    last,
  ]);
  expect(rows.map(String)).toEqual([
    "U1,wrote,shop,2,1,2",
    "U1,read,shop,1,3,3",
    "U1,wrote,loans,1,4,4",
    "U2,wrote,shop,2,1,2",
  ]);
});

test("after 4,000 multicasts with other hosts, a row lists 100 of them, in a list that the rows share", () => {
  const crowd = Array.from({ length: 500 }, (_, n) => user(n));
  const contacts = new Contacts();
  for (let at = 0; at < 4000; at++)
    contacts.add(crowd, { action: "wrote", channel: "shop", at, hosts: [`${at}.example`] });
  const rows = [...contacts];
  const [{ count, hosts }] = rows;
  expect([count, hosts.length, hosts.at(-1), new Set(rows.map((row) => row.hosts)).size]).toEqual([
    4000,
    101,
    "...",
    1,
  ]);
});
