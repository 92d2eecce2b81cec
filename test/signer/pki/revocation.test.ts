/** CRLs as corporate CAs publish them. Each case gives what `check` says, and what the real signer then does. */
import { truncateSync } from "node:fs";
import { beforeAll, describe, expect, test } from "vitest";
import { MAX_CRL_BYTES } from "../../../src/signer/pki/crl.js";
import { type Corporate, checkOf, corporateSigner } from "../../support/corporate.js";
import { authority, crl, derOf, fileOf, type Holder, leaf, p7b } from "../../support/openssl.js";
import { lacks } from "../../support/tools.js";
import { outcomeWithReason } from "./refusal.js";

const [HERE, ELSEWHERE] = ["http://pki.example/a.crl", "http://pki.example/b.crl"];
const UNKNOWN_CA = "UNABLE_TO_VERIFY_LEAF_SIGNATURE";
const ANNOUNCES_DELTAS = ["freshestCRL=URI:http://pki.example/a+.crl"];
const WINDOWS = ["1.3.6.1.4.1.311.21.1=ASN1:INTEGER:0"];

function withBitChanged(pem: string, place: string | number) {
  const der = derOf(pem);
  der[typeof place === "string" ? der.indexOf(place) : der.length + place] ^= 1;
  return der;
}

describe.skipIf(lacks("openssl"))("CRLs", () => {
  let corporate: Corporate;
  let root: Holder;
  let ca: Holder;
  let rootCrl: string;
  /** Both name HERE as their distribution point. */
  let one: Holder;
  let two: Holder;
  beforeAll(async () => {
    root = authority("Root");
    ca = authority("Issuing", root);
    rootCrl = crl(root);
    [one, two] = [1, 2].map(() => leaf(ca, "bot", { extensions: [`crlDistributionPoints=URI:${HERE}`] }));
    corporate = await corporateSigner();
  });
  /** On a new connection. */
  const ask = (...chain: Holder[]) =>
    outcomeWithReason(corporate.signer, () => corporate.connect(...chain).assertion());
  async function served(...bots: Holder[]) {
    const outcomes: (string | undefined)[] = [];
    for (const bot of bots) outcomes.push(await ask(bot));
    return outcomes;
  }
  const joined = (...parts: (string | Buffer)[]) => Buffer.concat(parts.map((part) => Buffer.from(part)));
  const [OK, REVOKED, NO_CRL, EXPIRED] = ["200", "CERT_REVOKED", "UNABLE_TO_GET_CRL", "CRL_HAS_EXPIRED"];
  const BOTH = [OK, OK];
  const SECOND = [REVOKED, OK];
  const NEITHER = [NO_CRL, NO_CRL];

  /** The files beside the root's CRL; what each bot gets; and the problem that `check` reports, if any. */
  const CASES: Record<string, [files: () => (string | Buffer)[], outcomes: string[], problem?: RegExp]> = {
    "a base": [() => [crl(ca, { revoked: [one] })], SECOND],
    "a delta on its base": [() => [crl(ca, { number: 2, base: 1, revoked: [one] }), crl(ca)], SECOND],
    "a delta, with the revocation in its base": [
      () => [crl(ca, { revoked: [one] }), crl(ca, { number: 2, base: 1 })],
      SECOND,
    ],
    "a delta alone": [() => [crl(ca, { number: 2, base: 1 })], NEITHER, /its base CRL is missing/],
    "a delta for a newer base": [() => [crl(ca), crl(ca, { number: 9, base: 5 })], NEITHER, /needs a newer base/],
    "a current delta on a lapsed base": [
      () => [crl(ca, { from: -9, until: -1 }), crl(ca, { number: 2, base: 1 })],
      [EXPIRED, EXPIRED],
      /has expired/,
    ],
    "a lapsed delta on a current base": [
      () => [crl(ca), crl(ca, { number: 2, base: 1, from: -3, until: -1 })],
      [EXPIRED, EXPIRED],
      /has expired/,
    ],
    "a lapsed delta that a newer base has replaced": [
      () => [crl(ca, { number: 3, revoked: [one] }), crl(ca, { number: 2, base: 1, from: -3, until: -1 })],
      SECOND,
    ],
    "a delta that ends a hold": [
      () => [
        crl(ca, { revoked: [one, [two, "certificateHold"]] }),
        crl(ca, { number: 2, base: 1, revoked: [[two, "removeFromCRL"]] }),
      ],
      SECOND,
    ],
    "an older delta that ends a hold, which a newer base has again": [
      () => [
        crl(ca, { number: 3, revoked: [[one, "certificateHold"]] }),
        crl(ca, { number: 2, base: 1, revoked: [[one, "removeFromCRL"]] }),
      ],
      SECOND,
    ],
    "a newer base before an older one": [() => [crl(ca, { number: 2, revoked: [one] }) + crl(ca)], SECOND],
    "a newer base after a lapsed one": [
      () => [crl(ca, { from: -9, until: -1, revoked: [[two, "certificateHold"]] }), crl(ca, { number: 2 })],
      BOTH,
    ],
    "a newer base that is not valid yet": [() => [crl(ca), crl(ca, { number: 2, from: 1, revoked: [one] })], SECOND],
    "DER appended to PEM": [() => [joined(crl(ca), derOf(crl(ca, { number: 2, revoked: [one] })))], SECOND],
    "PEM appended to DER": [() => [joined(derOf(crl(ca)), crl(ca, { number: 2, revoked: [one] }))], SECOND],
    "DER appended to DER": [() => [joined(derOf(crl(ca)), derOf(crl(ca, { number: 2, revoked: [one] })))], SECOND],
    "half a DER appended to PEM": [
      () => [joined(crl(ca), derOf(crl(ca, { number: 2, revoked: [one] })).subarray(0, 120))],
      NEITHER,
      /truncated or damaged/,
    ],
    "a delta with one bit of its signature changed": [
      () => [crl(ca), withBitChanged(crl(ca, { number: 2, base: 1, revoked: [one] }), -1)],
      NEITHER,
      /damaged or forged/,
    ],
    "a newer base with one bit of its issuer changed": [
      () => [crl(ca), withBitChanged(crl(ca, { number: 2, revoked: [one] }), "Issuing")],
      NEITHER,
      /damaged or forged/,
    ],
    "a CRL inside a .p7b": [() => [derOf(p7b([ca], crl(ca, { revoked: [one] })))], SECOND],
    "a scope that the bots name": [() => [crl(ca, { scope: [`fullname=URI:${HERE}`], revoked: [one] })], SECOND],
    "two scopes": [
      () => [
        crl(ca, { scope: [`fullname=URI:${ELSEWHERE}`], number: 7 }),
        crl(ca, { scope: [`fullname=URI:${HERE}`], revoked: [one] }),
      ],
      SECOND,
    ],
    "a scope of end entities": [() => [crl(ca, { scope: ["onlyuser=TRUE"], revoked: [one] })], SECOND],
    "a scope of CAs": [() => [crl(ca, { scope: ["onlyCA=TRUE"] })], NEITHER, /covers only CAs/],
    "an indirect CRL": [() => [crl(ca, { scope: ["indirectCRL=TRUE"] })], NEITHER, /an indirect CRL, which is not/],
    "a CRL for some reasons": [
      () => [crl(ca, { scope: ["onlysomereasons=keyCompromise"] })],
      NEITHER,
      /only some reasons/,
    ],
    "an unknown critical extension beside a full CRL": [
      () => [crl(ca), crl(ca, { extensions: ["1.2.3.4=critical,ASN1:NULL"], revoked: [one] })],
      SECOND,
      /unknown critical extension 1.2.3.4/,
    ],
    "no CRL for the issuing CA": [() => [], NEITHER, /no CRL from "CN=Issuing"/],
    "a root's CRL that revokes the issuing CA": [
      () => [crl(ca), crl(root, { number: 2, revoked: [ca] })],
      [REVOKED, REVOKED],
      /the CA "CN=Issuing" is on the CRL/,
    ],
    "30,000 entries": [() => [crl(ca, { revoked: [one], padding: 30_000 })], SECOND],
  };

  test.each(Object.keys(CASES))("%s", async (name) => {
    const [files, expected, problem = /^$/] = CASES[name];
    expect((await corporate.trust([root, ca], [rootCrl, ...files()])).problems).toMatch(problem);
    expect(await served(one, two)).toEqual(expected);
  });

  test("check names a scope that a bot may lack, and the log names it when one does", async () => {
    const { warnings } = await corporate.trust(
      [root, ca],
      [rootCrl, crl(ca, { scope: [`fullname=URI:${ELSEWHERE}`] })],
    );
    expect(warnings).toContain(`cover only certificates whose CRL distribution point is ${ELSEWHERE}`);
    expect(await served(one)).toEqual([NO_CRL]);
    await expect.poll(() => corporate.site.records("tls.refused").at(-1).cause).toContain("another distribution point");
  });

  test("check warns of a base whose announced delta is not listed", async () => {
    const { warnings } = await corporate.trust([root, ca], [rootCrl, crl(ca, { extensions: ANNOUNCES_DELTAS })]);
    expect([warnings, await served(one)]).toEqual([expect.stringContaining("publishes delta CRLs"), [OK]]);
  });

  test("a negative serial number revokes that certificate, and neither positive twin", async () => {
    // -0x7F is the byte 0x81.
    const [negative, sameBytes, sameDigits] = ["-7F", "81", "7F"].map((serial) => leaf(ca, "bot", { serial }));
    for (const revoked of [negative, sameBytes]) {
      await corporate.trust([root, ca], [rootCrl, crl(ca, { revoked: [revoked] })]);
      expect(await served(negative, sameBytes, sameDigits)).toEqual([
        revoked === negative ? REVOKED : OK,
        revoked === sameBytes ? REVOKED : OK,
        OK,
      ]);
    }
  });

  test("a re-keyed CA", async () => {
    const rekeyed = authority("Issuing", root);
    const fresh = leaf(rekeyed);
    const [ofOld, ofNew] = [crl(ca, { revoked: [one], number: 9 }), crl(rekeyed)];
    const outcome = async (cas: Holder[], ...crls: string[]) => [
      (await corporate.trust([root, ...cas], [rootCrl, ...crls])).problems,
      await served(one, two, fresh),
    ];
    expect(await outcome([ca, rekeyed], ofOld, ofNew)).toEqual(["", [REVOKED, OK, OK]]);
    expect(await outcome([ca, rekeyed], crl(rekeyed, { revoked: [one] }))).toEqual(["", [REVOKED, OK, OK]]);
    // Windows lists on each key's CRL only what that key signed.
    expect(await outcome([ca, rekeyed], crl(rekeyed, { extensions: WINDOWS }))).toEqual([
      expect.stringContaining("it covers only what that key signed"),
      [NO_CRL, NO_CRL, OK],
    ]);
    const beside = authority("Issuing", root);
    expect(await outcome([ca, rekeyed, beside], crl(beside, { revoked: [one] }))).toEqual(["", [REVOKED, OK, OK]]);
    const second = authority("Issuing", ca);
    const third = authority("Issuing", second);
    const [problems] = await outcome([ca, second, third], crl(third));
    expect([problems, problems]).toEqual([
      expect.stringContaining("from another of its keys"),
      expect.not.stringContaining("is no CRL"),
    ]);
    expect(await outcome([rekeyed], ofOld)).toEqual([
      expect.stringContaining("from an earlier or later key of that CA"),
      [UNKNOWN_CA, UNKNOWN_CA, NO_CRL],
    ]);
  });

  test.each([
    ["RSA-PSS, as Windows can sign", ["-newkey", "rsa:2048"], ["-sigopt", "rsa_padding_mode:pss"]],
    ["RSA with SHA-512", ["-newkey", "rsa:2048"], ["-md", "sha512"]],
    ["Ed25519", ["-newkey", "ed25519"], []],
  ])("a CRL signed with %s counts", async (_, key, options) => {
    const other = authority("ธนาคาร 銀行", undefined, { key });
    const [bad, good] = [leaf(other), leaf(other)];
    expect((await corporate.trust([other], [crl(other, { revoked: [bad], options })])).problems).toBe("");
    expect(await served(bad, good)).toEqual(SECOND);
  });

  test("an intermediate that only the bot sends needs a CRL too", async () => {
    for (const [crls, expected] of [
      [[rootCrl], NO_CRL],
      [[rootCrl, crl(authority("Issuing"))], NO_CRL],
      [[rootCrl, crl(ca, { revoked: [one] })], REVOKED],
      [[rootCrl, crl(ca), withBitChanged(crl(ca, { number: 2, base: 1 }), -1)], NO_CRL],
      [[rootCrl, crl(ca)], OK],
    ] as const) {
      await corporate.trust([root], [...crls]);
      expect(await ask(one, ca)).toBe(expected);
    }
  });

  test.each([
    ["the root alone", () => [root]],
    ["its CA", () => [root, ca]],
  ])("with %s listed, a missing file that may have held a delta shuts the bots out", async (_, cas) => {
    await corporate.trust(cas(), [rootCrl, crl(ca)]);
    corporate.site.edit(({ tls }) => tls.crl.push("gone.crl"));
    expect((await corporate.site.caughtUp()).notReady).toContain("no CA admits");
    expect(await ask(one, ca)).toBe(NO_CRL);
  });

  test("a file over the size limit is refused without being read", async () => {
    const file = fileOf("");
    truncateSync(file, MAX_CRL_BYTES + 1);
    corporate.site.edit(({ tls }) => Object.assign(tls, { crl: file }));
    expect((await checkOf(corporate.site)).problems).toContain("is larger than 128 MiB");
  });
});
