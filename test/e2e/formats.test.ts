import { createDecipheriv, createPublicKey, verify } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { serve, setUp } from "../support/site.js";

const bytes = (text: string) => Buffer.from(text, "base64url");

test("a sealed key opens by the manual's description alone", async () => {
  const { dir, jwk } = await setUp();
  const { version, keys } = JSON.parse(readFileSync(join(dir, "seal.key"), "utf8"));
  const [header, , iv, content, tag] = readFileSync(join(dir, "keys/shop-1.jwe"), "utf8").trim().split(".");
  expect([version, JSON.parse(bytes(header).toString())]).toEqual([
    1,
    { alg: "dir", enc: "A256GCM", kid: keys[0].kid, cty: "signing-key", v: 1 },
  ]);
  const cipher = createDecipheriv("aes-256-gcm", bytes(keys[0].k), bytes(iv));
  cipher.setAAD(Buffer.from(header)).setAuthTag(bytes(tag));
  const pem = Buffer.concat([cipher.update(bytes(content)), cipher.final()]);
  expect(createPublicKey(pem).export({ format: "jwk" }).n).toBe(jwk.n);
});

test("a checkpoint verifies by the manual's description alone", async () => {
  const site = await setUp();
  await (await serve(site)).stop();
  expect(site.records()[0]).toMatchObject({ event: "log.opened", format: 1 });
  const { seq, prev, time, signature } = site.records().at(-1);
  const message = Buffer.from(`line-signer checkpoint v1\n${seq}\n${prev}\n${time}\n`);
  expect(verify(null, message, readFileSync(join(site.dir, "checkpoint.pub")), bytes(signature))).toBe(true);
});
