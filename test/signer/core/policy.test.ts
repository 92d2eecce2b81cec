import fc from "fast-check";
import { expect, test } from "vitest";
import { buildPolicy } from "../../../src/signer/config/load/policy.js";
import { validSettings } from "../../../src/signer/config/settings.js";
import { createMint } from "../../../src/signer/core/mint.js";
import { networkTest } from "../../../src/signer/core/networks.js";
import { grant, identify } from "../../../src/signer/core/policy.js";
import { RequestRefusal } from "../../../src/signer/core/refusal.js";
import { seeded } from "../../support/seeded.js";

const IDS: Record<string, string> = { shop: "1", loans: "2", cards: "3" };
const mostly = <T>(usual: T, ...others: T[]) =>
  fc.oneof({ weight: 6, arbitrary: fc.constant(usual) }, fc.constantFrom(...others));

const rules = fc.record({
  channels: fc.subarray(Object.keys(IDS)),
  maxTokenTtl: fc.integer({ min: 60, max: 2_592_000 }),
  disabled: mostly(false, true),
  assertions: mostly(true, false),
  from: mostly<string[] | undefined>(undefined, [], ["10.0.0.0/8"]),
});

const world = fc.record({
  a: rules,
  b: rules,
  assertionTtl: fc.integer({ min: 60, max: 900 }),
  names: mostly(["dns:a"], ["dns:b"], ["dns:a", "dns:b"], ["cn:a"], ["dns:c", "dns:a"], []),
  address: fc.constantFrom("10.0.0.1", "11.0.0.1", "::1"),
  keySha256: mostly("a".repeat(64), "f".repeat(64)),
  trustFailure: mostly(undefined, { reason: "certificate_expired", cause: "" }),
  channel: fc.oneof({ weight: 6, arbitrary: fc.constantFrom(...Object.entries(IDS).flat()) }, fc.string()),
  tokenExp: fc.oneof(fc.constant(undefined), fc.integer({ min: 0, max: 2_700_000 }), fc.double()),
});

test("a request gets claims exactly when its client's policy allows them", async () => {
  let granted = 0;
  const echo = { kid: "k", key: { publicJwk: () => Promise.reject(), signJwt: async (_, c) => JSON.stringify(c) } };
  const property = fc.asyncProperty(world, async ({ a, b, assertionTtl, channel, tokenExp, ...peer }) => {
    const config = {
      tls: { cert: "c", key: "k", clientCa: "a" },
      audit: { dir: "d" },
      assertionTtl,
      channels: Object.fromEntries(Object.entries(IDS).map(([name, id]) => [name, { id }])),
      clients: { a: { ...a, identity: { dns: "a" } }, b: { ...b, identity: { dns: "b" } } },
      revokedKeys: ["f".repeat(64)],
    };
    const policy = buildPolicy(await validSettings(JSON.stringify(config), "signer.yaml"));

    const matching = [peer.names.includes("dns:a") && a, peer.names.includes("dns:b") && b].filter((each) => !!each);
    const [client] = matching;
    const name = client?.channels.find((each) => each === channel || IDS[each] === channel);
    const lifetime = tokenExp ?? client?.maxTokenTtl;
    const isAllowed =
      matching.length === 1 &&
      !(peer.trustFailure || client.disabled || !client.assertions || peer.keySha256.startsWith("f")) &&
      (!client.from || (client.from.length > 0 && peer.address.startsWith("10."))) &&
      name !== undefined &&
      Number.isInteger(lifetime) &&
      lifetime >= 60 &&
      lifetime <= client.maxTokenTtl;

    const ask = () =>
      grant(policy, identify(policy, { ...peer, serial: "", notAfter: 0 }), { channel, token_exp: tokenExp });
    if (!isAllowed) {
      expect(ask).toThrow(RequestRefusal);
      return;
    }
    granted++;
    expect(JSON.parse((await createMint()(ask(), echo, 5_000_999)).jwt)).toEqual({
      iss: IDS[name],
      sub: IDS[name],
      aud: "https://api.line.me/",
      exp: 5000 + assertionTtl,
      token_exp: lifetime,
    });
  });
  await fc.assert(property, seeded(1000));
  expect(granted).toBeGreaterThan(30);
});

test.each([
  ["10.1.0.0/16", "10.1.255.255", true],
  ["10.1.0.0/16", "10.2.0.0", false],
  ["10.1.0.7", "10.1.0.8", false],
  ["fd00::/8", "fd12::1", true],
  ["fd00::/8", "fe80::1", false],
  ["0.0.0.0/0", "unknown", false],
])("the network %s holds %s: %s", (network, address, expected) => {
  expect(networkTest([network])(address)).toBe(expected);
});
