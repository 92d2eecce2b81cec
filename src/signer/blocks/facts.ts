/** What a command must know to block something. The signer tells it, so that no signer.yaml has to be readable. */
import type { ClientSettings, PartialSettings } from "../config/schema.js";
import type { Usage } from "../ops/in-use.js";

/** What the command is about. */
export interface Subject {
  client?: string | undefined;
  /** Hashes of keys whose clients are wanted. */
  keys?: string[] | undefined;
}

export interface Facts {
  /** Undefined if there is no client of that name. */
  identity: ClientSettings["identity"] | undefined;
  /** The keys that the built-in CA certified for it. */
  issuedKeys: string[];
  /** For each of those and of the subject's keys, the clients that it was certified for, or that have used it. */
  holders: Record<string, string[]>;
  /** Its name. If it was not found, all names, for the error message. */
  clients: string[];
  channels: { name: string; id: string | undefined }[];
  /** The IDs of the blocks that are open, and of those that have ended. */
  open: string[];
  ended: string[];
}

export function collectFacts(
  { clients, channels, unblocked }: PartialSettings,
  { client: name = "", keys = [] }: Subject,
  host: { usage: Usage; open: string[]; endedKeys: string[] },
): Facts {
  const client = clients.get(name);
  const listedKeys = client?.issued.map(({ keySha256 }) => keySha256) ?? [];
  const holders = new Map([...listedKeys, ...keys].map((key) => [key, new Set<string>()]));
  for (const [holder, { issued }] of clients) {
    for (const { keySha256 } of issued) holders.get(keySha256)?.add(holder);
  }
  // An entry that is merged from another gets that one's `issued` too. The first to list a key is the original.
  const issuedKeys = listedKeys.filter((key) => {
    const [firstHolder] = holders.get(key) ?? [];
    return firstHolder === name;
  });
  for (const [holder, used] of host.usage) {
    for (const { keySha256 } of used) holders.get(keySha256)?.add(holder);
  }
  return {
    identity: client?.identity,
    issuedKeys,
    holders: Object.fromEntries([...holders].map(([key, names]) => [key, [...names]])),
    clients: client ? [name] : [...clients.keys()],
    channels: [...channels].map(([name, { id }]) => ({ name, id })),
    open: host.open,
    ended: [...unblocked, ...host.endedKeys],
  };
}
