import { expect, test } from "vitest";
import { Element } from "../../../src/shared/encoding/der.js";
import { readEntries } from "../../../src/signer/pki/crl-entries.js";

const der = (tag: number, ...parts: Buffer[]) => {
  const content = Buffer.concat(parts);
  return Buffer.concat([Buffer.from([tag, content.length]), content]);
};
const sequence = (...parts: Buffer[]) => der(0x30, ...parts);
const entry = (serial: number, ...rest: Buffer[]) =>
  sequence(der(0x02, Buffer.from([serial])), der(0x17, Buffer.from("260101000000Z")), ...rest);

test("an entry that names an extension twice revokes, and so do the entries after it", async () => {
  const release = sequence(der(0x06, Buffer.from("551d15", "hex")), der(0x04, Buffer.from("0a0108", "hex")));
  const list = sequence(entry(1, sequence(release, release)), entry(2), entry(3, sequence(release)));
  const { listings } = await readEntries(new Element(list));
  expect([...listings.values()]).toEqual(["revoked", "revoked", "released"]);
});
