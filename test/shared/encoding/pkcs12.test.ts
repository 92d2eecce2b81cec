import { beforeAll, describe, expect, test } from "vitest";
import { readContents } from "../../../src/shared/encoding/contents.js";
import { authority, type Holder, pfx } from "../../support/openssl.js";
import { lacks } from "../../support/tools.js";

describe.skipIf(lacks("openssl"))("the MAC of a PKCS#12 file", () => {
  let holder: Holder;
  beforeAll(() => {
    holder = authority("Holder");
  });
  /** Nothing in it is encrypted, so only the MAC can show a change or a wrong passphrase. */
  const fileWith = (digest: string) => pfx([holder], "right", "-macalg", digest, "-certpbe", "NONE", "-keypbe", "NONE");

  test.each(["sha1", "sha224", "sha256", "sha384", "sha512"])("is checked with %s", (digest) => {
    const file = fileWith(digest);
    expect(readContents(file, "file", "right").map(({ kind }) => kind)).toEqual(["private key", "certificate"]);
    expect(() => readContents(file, "file", "wrong")).toThrow("is missing or wrong");
    file[file.indexOf("Holder")] ^= 1;
    expect(() => readContents(file, "file", "right")).toThrow("is missing or wrong");
  });

  test("with an unknown digest is an error, also with the right passphrase", () => {
    expect(() => readContents(fileWith("md5"), "file", "right")).toThrow(
      "MAC has the unknown digest 1.2.840.113549.2.5",
    );
  });
});

test("a PBMAC1 is checked", () => {
  // A certificate alone, by `pkcs12 -export -nokeys -certpbe NONE -pbmac1_pbkdf2`, which needs OpenSSL 3.4.
  const lines = [
    "MIIB/gIBAzCCAWcGCSqGSIb3DQEHAaCCAVgEggFUMIIBUDCCAUwGCSqGSIb3DQEHAaCCAT0EggE5MIIBNTCCATEGCyqGSIb3DQEMCgEDoIIBID",
    "CCARwGCiqGSIb3DQEJFgGgggEMBIIBCDCCAQQwgbegAwIBAgIUYiCiBs3D66D7Xt5nWkta8Xacnj0wBQYDK2VwMBExDzANBgNVBAMMBkhvbGRl",
    "cjAeFw0yNjEyMzAwODU1MDhaFw0yNjEyMzEwODU1MDhaMBExDzANBgNVBAMMBkhvbGRlcjAqMAUGAytlcAMhAB3qHECOJebxtzWcJUEiND4a00",
    "ovi75lpJ1+VmZbGE5NoyEwHzAdBgNVHQ4EFgQUEmfksIkPo6KxsOmET4RNfisTrd0wBQYDK2VwA0EA1V+kJVQp8X1WA9psp+kFIz3gLTbTHabC",
    "3v3h77gx8uCT2TUrfxSzDCIDPWJyq1vHf2yp/4mdQiX4s5ibzz/oADCBjTB1MFEGCSqGSIb3DQEFDjBEMDQGCSqGSIb3DQEFDDAnBBCWzVgLDe",
    "uQcTg5zDjzt8dtAgIIAAIBIDAMBggqhkiG9w0CCQUAMAwGCCqGSIb3DQIJBQAEIFHG84ne7YaBRF77V3ZWcxae/g0NGhaUw+1JPq2brC6fBBCW",
    "zVgLDeuQcTg5zDjzt8dtAgIIAA==",
  ];
  const file = Buffer.from(lines.join(""), "base64");
  expect(readContents(file, "file", "right").map(({ kind }) => kind)).toEqual(["certificate"]);
  expect(() => readContents(file, "file", "wrong")).toThrow("is missing or wrong");
  file[file.indexOf("Holder")] ^= 1;
  expect(() => readContents(file, "file", "right")).toThrow("is missing or wrong");
});
