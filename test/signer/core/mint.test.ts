import { expect, test } from "vitest";
import { createMint } from "../../../src/signer/core/mint.js";
import { grant } from "../../../src/signer/core/policy.js";
import type { Loose } from "../../support/site.js";

const channels = new Map(["1", "2"].map((id) => [id, { name: id, id }]));
const client: Loose = { channels: new Set(channels.keys()), assertions: true, maxTokenTtl: 3600 };
const ask = (channel: string, tokenExp: number, assertionTtl = 900) =>
  grant({ channels, assertionTtl } as Loose, client, { channel, token_exp: tokenExp });

function countingKey(): Loose {
  let count = 0;
  return { kid: "k", key: { signJwt: async () => `signature ${++count}` } };
}

test("equal requests share a signature within their second, and never beyond", async () => {
  const [mint, key] = [createMint(), countingKey()];
  const made = [
    await mint(ask("1", 60), key, 7000),
    await mint(ask("1", 60), key, 7999),
    await mint(ask("1", 61), key, 7999),
    await mint(ask("2", 60), key, 7999),
    await mint(ask("1", 60), key, 8000),
  ];
  expect(made.map(({ jwt }) => jwt.at(-1))).toEqual(["1", "1", "2", "3", "4"]);
  expect(made.map(({ exp }) => exp)).toEqual([907, 907, 907, 907, 908]);
});

test("another key shares nothing", async () => {
  const mint = createMint();
  await mint(ask("1", 60), countingKey(), 7000);
  const other: Loose = { kid: "k", key: { signJwt: async () => "other" } };
  expect((await mint(ask("1", 60), other, 7000)).jwt).toBe("other");
});

test("only policy's grants are signed, and for 15 minutes at most", async () => {
  expect(() => createMint()({ ...ask("1", 60) } as Loose, countingKey(), 0)).toThrow("only policy");
  expect((await createMint()(ask("1", 60, 1800), countingKey(), 0)).exp).toBe(900);
});
