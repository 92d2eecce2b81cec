import { isIP } from "node:net";

export interface Address {
  host: string;
  port: number;
}

export const ADDRESS_RULE = "an IP address and a port, such as 127.0.0.1:8443 or '[::]:8443'";

/** A port alone is on loopback. */
export function parseAddress(text: string): Address | undefined {
  const [, v6, v4 = "localhost", port] = /^(?:\[(.+)\]:|([^:]+):)?(\d{1,5})$/.exec(text) ?? [];
  const host = v6 ?? (v4.toLowerCase() === "localhost" ? "127.0.0.1" : v4);
  return isIP(host) && Number(port) <= 65_535 ? { host, port: Number(port) } : undefined;
}

export function formatAddress({ host, port }: Address): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}
