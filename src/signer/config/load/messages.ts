/** Loads the files of approved messages, and gathers those of each client. It is imported only if a client has any. */
import { hash } from "node:crypto";
import type { Json } from "../../../messages/json.js";
import type { Findings } from "../findings.js";
import type { GatewaySettings, PartialSettings } from "../schema.js";
import type { Path } from "../yaml/values.js";
import type { Loading } from "./loading.js";
import { MAX_MESSAGE_FILE_BYTES, type MessageFile, parseMessageFile } from "./message-file.js";

/** Of one client's files together, without white space. They must fit in one reply to its gateway. */
const MAX_CLIENT_BYTES = 512 * 1024;

/** What one client's gateway gets. */
export interface Approvals {
  /** By the path in signer.yaml. */
  messages: Record<string, Json[]>;
  sha256: string;
  /** A gateway of version 0.3.0 would misread one of them. */
  usesNewForms: boolean;
}

export interface MessageFiles {
  /** Of each file, by its path in signer.yaml. Null for one that did not load. */
  readonly hashes: ReadonlyMap<string, string | null>;
  readonly byClient: ReadonlyMap<string, Approvals>;
}

/** A file's path, and the field of signer.yaml that names it. */
interface NamedFile {
  path: string;
  field: Path;
}

type MessageLoading = Pick<Loading, "findings" | "sources" | "at">;

function listFiles(client: string, { approved = {} }: GatewaySettings): NamedFile[] {
  return Object.entries(approved).flatMap(([group, paths = []]) =>
    paths.map((path, index) => ({ path, field: ["clients", client, "gateway", "approved", group, index] })),
  );
}

/** Unlike other files, one that stops loading keeps no earlier content: the edit may have withdrawn a message. */
async function loadFile({ path, field }: NamedFile, loading: MessageLoading): Promise<MessageFile | undefined> {
  const { findings, sources, at } = loading;
  const file = await findings.tryAt(field, () => {
    const bytes = sources.read(at(path), MAX_MESSAGE_FILE_BYTES);
    return sources.derive(["messages", bytes], () => parseMessageFile(bytes, at(path)));
  });
  if (file?.parsed.some(({ hasFreeText }) => hasFreeText)) {
    const hint = `An intruder can put any words there, and without \`contacts\` a phone number. Use \${name:N}, \${words:N} or \${digits:N} where you can.`;
    findings.warn(field, `${path} has a \${text:N} blank`, hint);
  }
  if (file?.parsed.some(({ hasFixedEmojiIndex }) => hasFixedEmojiIndex)) {
    const cause = `${path} has an emoji after a blank, so its fixed index suits only one length of filling`;
    findings.warn(field, cause, 'Write "index": {"$number": [MIN, MAX]}.');
  }
  return file;
}

function gatherApprovals(
  named: NamedFile[],
  files: Map<string, MessageFile | undefined>,
  findings: Findings,
): Approvals {
  const own = new Map<string, MessageFile>();
  let bytes = 0;
  for (const { path, field } of named) {
    const file = files.get(path);
    if (!file || own.has(path)) continue;
    bytes += file.bytes;
    if (bytes <= MAX_CLIENT_BYTES) {
      own.set(path, file);
    } else {
      findings.problem(
        field,
        `${path} approves nothing: this client's files are over 512 KiB together`,
        "Approve less.",
      );
    }
  }
  return {
    messages: Object.fromEntries([...own].map(([path, { messages }]) => [path, messages])),
    sha256: hash("sha256", JSON.stringify([...own].map(([path, { sha256 }]) => [path, sha256]))),
    usesNewForms: [...own.values()].some(({ parsed }) => parsed.some(({ usesNewForms }) => usesNewForms)),
  };
}

export async function loadMessages({ clients }: PartialSettings, loading: MessageLoading): Promise<MessageFiles> {
  const files = new Map<string, MessageFile | undefined>();
  const byClient = new Map<string, Approvals>();
  for (const [name, { gateway }] of clients) {
    if (!gateway?.approved) continue;
    const named = listFiles(name, gateway);
    for (const each of named) {
      if (!files.has(each.path)) files.set(each.path, await loadFile(each, loading));
    }
    byClient.set(name, gatherApprovals(named, files, loading.findings));
  }
  return { hashes: new Map([...files].map(([path, file]) => [path, file?.sha256 ?? null])), byClient };
}
