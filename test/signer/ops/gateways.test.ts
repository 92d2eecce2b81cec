import { expect, test } from "vitest";
import { GatewayTracker } from "../../../src/signer/ops/gateways.js";
import type { Loose } from "../../support/site.js";

const SNAPSHOT: Loose = { settings: { clients: new Map() }, messages: { byClient: new Map() } };
const poll = (name: string, address: string, headers = {}): Loose => ({ client: { name }, peer: { address }, headers });

test("a client's new addresses push out only its own longest silent gateways", () => {
  const tracker = new GatewayTracker();
  tracker.note(poll("other", "10.9.9.9"), 0);
  for (let pod = 0; pod < 1500; pod++) {
    tracker.note(poll("busy", "10.0.0.1"), pod);
    tracker.note(poll("busy", `fd00::${pod}`), pod);
  }
  const addresses = tracker.list(SNAPSHOT, 1500).map(({ address }) => address);
  expect(addresses).toHaveLength(1001);
  expect(addresses).toEqual(expect.arrayContaining(["10.9.9.9", "10.0.0.1", "fd00::501", "fd00::1499"]));
});

test("a silent gateway is marked, and leaves the list after a day", () => {
  const tracker = new GatewayTracker();
  tracker.note(poll("bot", "10.0.0.1"), 0);
  const activeAt = (seconds: number) => tracker.list(SNAPSHOT, seconds * 1000).map(({ active }) => active);
  expect([15, 60, 86_401].map(activeAt)).toEqual([[true], [false], []]);
});

test.each([
  ["1.2.0-rc.1+build", "1.2.0-rc.1+build"],
  ["0.4.0, last contact just now", "unknown"],
  ["1\u009b2J", "unknown"],
  ["1".repeat(8000), "unknown"],
  ["", "unknown"],
])("only a version is shown as a gateway's version (%#)", (given, version) => {
  const tracker = new GatewayTracker();
  tracker.note(poll("bot", "10.0.0.1", { "line-signer-version": given }), 0);
  expect(tracker.list(SNAPSHOT, 0)).toMatchObject([{ version }]);
});
