import { beforeAll, describe, expect, test } from "vitest";
import { contentsOf } from "../../../src/shared/encoding/contents.js";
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
    expect(contentsOf(file, "file", "right").map(({ kind }) => kind)).toEqual(["private key", "certificate"]);
    expect(() => contentsOf(file, "file", "wrong")).toThrow("is missing or wrong");
    file[file.indexOf("Holder")] ^= 1;
    expect(() => contentsOf(file, "file", "right")).toThrow("is missing or wrong");
  });

  test("with an unknown digest is an error, also with the right passphrase", () => {
    expect(() => contentsOf(fileWith("md5"), "file", "right")).toThrow("MAC has the unknown digest 1.2.840.113549.2.5");
  });
});
