/** The networks that a client may call from. */
import { BlockList, isIP } from "node:net";

interface Network {
  address: string;
  prefix: number;
  family: "ipv4" | "ipv6";
}

/** An address alone is a network of one. */
function parseNetwork(text: string): Network | undefined {
  const [, address = "", givenPrefix] = /^([0-9a-fA-F.:]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const version = isIP(address);
  const bits = version === 4 ? 32 : 128;
  const prefix = Number(givenPrefix ?? bits);
  if (version === 0 || prefix > bits) return undefined;
  return { address, prefix, family: version === 4 ? "ipv4" : "ipv6" };
}

/** Whether the text is an address, or a network in CIDR form. */
export function isNetwork(text: string): boolean {
  return parseNetwork(text) !== undefined;
}

function toBlockList(networks: readonly string[]): BlockList {
  const list = new BlockList();
  for (const network of networks.map(parseNetwork)) {
    if (network) list.addSubnet(network.address, network.prefix, network.family);
  }
  return list;
}

/** A test for addresses. An empty list admits nobody. It is built at its first use, and not for every client at a reload. */
export function networkTest(networks: readonly string[]): (address: string) => boolean {
  let list: BlockList | undefined;
  return (address) => {
    list ??= toBlockList(networks);
    const version = isIP(address);
    return version !== 0 && list.check(address, version === 4 ? "ipv4" : "ipv6");
  };
}

function contains(outer: string, inner: string): boolean {
  const large = parseNetwork(outer);
  const small = parseNetwork(inner);
  if (!large || !small || small.family !== large.family || small.prefix < large.prefix) return false;
  return networkTest([outer])(small.address);
}

function isCovered(network: string, list: readonly string[]): boolean {
  return list.some((outer) => contains(outer, network));
}

/** The networks that both lists admit. Two networks either share nothing, or one holds the other. */
export function commonNetworks(a: readonly string[], b: readonly string[]): string[] {
  // The usual case, for each client at a reload. It builds no BlockList, which makes it many times faster.
  if (a.every((network) => b.includes(network))) return [...a];
  const fromA = a.filter((network) => isCovered(network, b));
  const fromB = b.filter((network) => isCovered(network, a) && !isCovered(network, fromA));
  return [...fromA, ...fromB];
}
