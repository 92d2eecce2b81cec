import { BlockList, isIP } from "node:net";

function parseNetwork(text: string): [address: string, prefix: number, family: "ipv4" | "ipv6"] | undefined {
  const [, address = "", prefix] = /^([0-9a-fA-F.:]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const version = isIP(address);
  const bits = version === 4 ? 32 : 128;
  if (version === 0 || Number(prefix ?? bits) > bits) return undefined;
  return [address, Number(prefix ?? bits), version === 4 ? "ipv4" : "ipv6"];
}

/** Whether the text is an address, or a network in CIDR form. */
export function isNetwork(text: string): boolean {
  return parseNetwork(text) !== undefined;
}

/** A test for addresses. An empty list admits nobody. */
export function networkTest(networks: readonly string[]): (address: string) => boolean {
  let list: BlockList | undefined;
  return (address) => {
    if (!list) {
      list = new BlockList();
      for (const network of networks.map(parseNetwork)) if (network) list.addSubnet(...network);
    }
    const version = isIP(address);
    return version !== 0 && list.check(address, version === 4 ? "ipv4" : "ipv6");
  };
}

function isWithin(inner: string, outer: string): boolean {
  const small = parseNetwork(inner);
  const large = parseNetwork(outer);
  return Boolean(small && large && small[2] === large[2] && small[1] >= large[1] && networkTest([outer])(small[0]));
}

/** The networks that both lists admit. Two networks either share nothing, or one holds the other. */
export function commonNetworks(a: readonly string[], b: readonly string[]): string[] {
  const within = (inner: readonly string[], outer: readonly string[]): string[] =>
    inner.filter((network) => outer.some((other) => isWithin(network, other)));
  if (a.every((network) => b.includes(network))) return [...a];
  const ofA = within(a, b);
  return [...ofA, ...within(b, a).filter((network) => within([network], ofA).length === 0)];
}
