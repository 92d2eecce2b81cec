/** Entries that OpenSSL's `ca` command does not write. */
import { expect, test } from "vitest";
import { Element } from "../../../src/shared/encoding/der.js";
import { readEntries } from "../../../src/signer/pki/crl-entries.js";

/** In hex, for content of up to 127 bytes. */
const der = (tag: string, content: string) => tag + (content.length / 2).toString(16).padStart(2, "0") + content;
const DATE = der("17", Buffer.from("260101000000Z").toString("hex"));
const CRITICAL = "0101ff";
const extension = (id: string, flag: string, value: string) =>
  der("30", der("30", der("06", id) + flag + der("04", value)));
const RELEASE = extension("551d15", "", "0a0108");
const entry = (serial: string, extensions = "") => der("30", der("02", serial) + DATE + extensions);
const read = (...entries: string[]) => readEntries(new Element(Buffer.from(der("30", entries.join("")), "hex")));

test("a serial number that is listed twice is revoked, in either order", async () => {
  for (const entries of [
    [entry("01"), entry("01", RELEASE)],
    [entry("01", RELEASE), entry("01")],
  ]) {
    const { listings } = await read(...entries, entry("02", RELEASE));
    expect(Object.fromEntries(listings)).toEqual({ "01": "revoked", "02": "released" });
  }
});

test("padding is no part of a serial number, but its sign is", async () => {
  const { listings } = await read(entry("000001"), entry("000081"), entry("ff81"));
  expect([...listings.keys()]).toEqual(["01", "0081", "81"]);
});

test("a critical extension counts as unknown, unless it is the reason or the invalidity date", async () => {
  const isUnknown = async (id: string, flag: string) =>
    (await read(entry("01", extension(id, flag, "0a0101")))).hasUnknownExtension;
  expect(await isUnknown("2a0304", CRITICAL)).toBe(true);
  expect(await isUnknown("2a0304", "")).toBe(false);
  expect(await isUnknown("551d15", CRITICAL)).toBe(false);
  expect(await isUnknown("551d18", CRITICAL)).toBe(false);
});

test("an entry with no date is an error", async () => {
  await expect(read(der("30", der("02", "01".repeat(20))))).rejects.toThrow(RangeError);
});

test("an entry that names an extension twice revokes, and so do the entries after it", async () => {
  const release = der("30", der("06", "551d15") + der("04", "0a0108"));
  const { listings } = await read(entry("01", der("30", release + release)), entry("02"), entry("03", RELEASE));
  expect([...listings.values()]).toEqual(["revoked", "revoked", "released"]);
});
