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
