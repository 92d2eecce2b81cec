import { createPublicKey, sign } from "node:crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { generateRsaKey } from "../../../src/operator/channel/rsa-key.js";
import { TokenKey } from "../../../src/signer/keys/pkcs11.js";
import { softwareKey } from "../../../src/signer/keys/signing-key.js";
import { seeded } from "../../support/seeded.js";

test("for any claims, jose and the HSM's path give the same bytes", async () => {
  const key = await generateRsaKey();
  const { n, e } = createPublicKey(key).export({ format: "jwk" });
  const call = async ({ op, data }) =>
    op === "public" ? `${n}.${e}` : sign("sha256", Buffer.from(data), key).toString("base64url");
  const keys = [await softwareKey(key, "the key"), new TokenKey({ call }, {})];
  const id = fc.stringMatching(/^\d{1,20}$/);
  const kid = fc.stringMatching(/^[\w.:-]{1,128}$/);
  const property = fc.asyncProperty(id, kid, fc.nat(), fc.nat(2_592_000), async (id, kid, exp, tokenExp) => {
    const claims = { iss: id, sub: id, aud: "https://api.line.me/", exp, token_exp: tokenExp };
    const [byJose, byHand] = await Promise.all(
      keys.map((each) => each.signJwt({ alg: "RS256", typ: "JWT", kid }, claims)),
    );
    expect(byHand).toBe(byJose);
  });
  await fc.assert(property, seeded(50));
});
