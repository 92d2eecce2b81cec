/** The stored formats that stand in signer.yaml. */
import { hash } from "node:crypto";
import { expect, test } from "vitest";
import { newCertificatesId } from "../../../src/operator/blocks/new-ids.js";
import { decodeKeyOrigin, encodeKeyOrigin } from "../../../src/operator/client/key-origin.js";
import { decodeBlockId, encodeBlockId, isBlockId, serialPrefixes } from "../../../src/signer/blocks/ids.js";

const KEY = "ab".repeat(32);
const DIGEST = hash("sha256", "dns:bot").slice(0, 36);
const STAMP = "0123456789ab";

test.each([
  [KEY, { kind: "key", subject: KEY, stamp: undefined }],
  [`key-${KEY}-${STAMP}`, { kind: "key", subject: KEY, stamp: STAMP }],
  [`ffffffffffffffff${DIGEST}${STAMP}`, { kind: "certificates", subject: DIGEST, stamp: STAMP }],
  [`eeeeeeeeeeeeeeee${DIGEST}${STAMP}`, { kind: "client", subject: DIGEST, stamp: STAMP }],
  [`channel-12-${STAMP}`, { kind: "channel", subject: "12", stamp: STAMP }],
  [`webhooks-12-${STAMP}`, { kind: "webhooks", subject: "12", stamp: STAMP }],
] as const)("%s is decoded and encoded, and is no ID when cut short", (id, parts) => {
  expect([decodeBlockId(id), encodeBlockId(parts)]).toEqual([{ id, ...parts }, id]);
  expect([isBlockId(id), isBlockId(id.slice(0, -1))]).toEqual([true, false]);
});

test("a later revocation sets the serial numbers, although the clock was set back", () => {
  const first = newCertificatesId("dns:bot", [], 0x0123456789ab);
  const second = newCertificatesId("dns:bot", [first], 1000);
  const findPrefix = serialPrefixes([second, first, KEY]);
  expect(first).toBe(`ffffffffffffffff${DIGEST}${STAMP}`);
  expect([findPrefix("dns:bot"), findPrefix("dns:other")]).toEqual(["40123456789AC", undefined]);
});

test.each([
  ["unknown", "2030-01-01T00:00:00.000Z"],
  ["signer", "2030-01-01T00:00:00.001Z"],
  ["request", "2030-01-01T00:00:00.002Z"],
] as const)("the key origin %s is stored as %s", (origin, text) => {
  expect(encodeKeyOrigin(Date.UTC(2030, 0), origin)).toBe(text);
  expect(decodeKeyOrigin({ keySha256: KEY, expires: Date.parse(text) })).toBe(origin);
});
