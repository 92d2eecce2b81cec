/** Loads the files of approved messages. One that does not load approves nothing, whatever it held before. */
import { hash } from "node:crypto";
import { Approved } from "../../../messages/approved.js";
import { hasRepeatedField, type Json, parseJson } from "../../../messages/json.js";
import { decodeExactText } from "../../../shared/encoding/text.js";
import { Failure, toFailure } from "../../../shared/failure.js";
import type { GatewaySettings, PartialSettings } from "../schema.js";
import type { Loading } from "./loading.js";

export const MAX_MESSAGE_FILE_BYTES: number = 256 * 1024;
/** Of one client's files together, without white space. They must fit in one reply to its gateway. */
const MAX_CLIENT_BYTES = 512 * 1024;

export interface MessageFile {
  sha256: string;
  messages: Json[];
  bytes: number;
  hasFreeText: boolean;
}

/** What one client's gateway gets. */
export interface Approvals {
  /** By the path in signer.yaml. */
  messages: Record<string, Json[]>;
  sha256: string;
}

export interface MessageFiles {
  /** Each file that a client names, by its path in signer.yaml. Null for one that did not load. */
  readonly hashes: ReadonlyMap<string, string | null>;
  readonly byClient: ReadonlyMap<string, Approvals>;
}

export function parseMessageFile(bytes: Buffer, name: string): MessageFile {
  const text = decodeExactText(bytes, name);
  try {
    const { value, strings } = parseJson(text);
    if (hasRepeatedField(text, strings))
      throw new Failure("it names a field twice", "Keep only the one that you mean.");
    const messages = Array.isArray(value) ? value : [value];
    const blanks = messages.flatMap((message) => new Approved(message).blanks);
    const hasFreeText = blanks.some(({ kind }) => kind === "text");
    return { sha256: hash("sha256", bytes), messages, bytes: Buffer.byteLength(JSON.stringify(value)), hasFreeText };
  } catch (error) {
    const { message, hint } = toFailure(error);
    throw new Failure(`${name} approves nothing: ${message}`, hint);
  }
}

function filesOf({ approved = {} }: GatewaySettings): [path: string, field: (string | number)[]][] {
  return Object.entries(approved).flatMap(([group, paths = []]) =>
    paths.map((path, index): [string, (string | number)[]] => [path, ["gateway", "approved", group, index]]),
  );
}

export async function loadMessages(
  { clients }: PartialSettings,
  { findings, sources, at }: Pick<Loading, "findings" | "sources" | "at">,
): Promise<MessageFiles> {
  const files = new Map<string, MessageFile | undefined>();
  const byClient = new Map<string, Approvals>();

  async function load(path: string, field: (string | number)[]): Promise<void> {
    const file = await findings.tryAt(field, () => {
      const bytes = sources.read(at(path), MAX_MESSAGE_FILE_BYTES);
      return sources.derive(["messages", bytes], () => parseMessageFile(bytes, at(path)));
    });
    files.set(path, file);
    if (!file?.hasFreeText) return;
    const hint = `An intruder can put a phone number there. Use \${words:N} or \${digits:N} where you can.`;
    findings.warn(field, `${path} has a \${text:N} blank`, hint);
  }

  for (const [name, { gateway }] of clients) {
    if (!gateway?.approved) continue;
    const own = new Map<string, MessageFile>();
    let room = MAX_CLIENT_BYTES;
    for (const [path, within] of filesOf(gateway)) {
      const field = ["clients", name, ...within];
      if (!files.has(path)) await load(path, field);
      const file = files.get(path);
      if (!file || own.has(path)) continue;
      room -= file.bytes;
      if (room >= 0) own.set(path, file);
      else
        findings.problem(
          field,
          `${path} approves nothing: this client's files are over 512 KiB together`,
          "Approve less.",
        );
    }
    byClient.set(name, {
      messages: Object.fromEntries([...own].map(([path, { messages }]) => [path, messages])),
      sha256: hash("sha256", JSON.stringify([...own].map(([path, { sha256 }]) => [path, sha256]))),
    });
  }
  return { hashes: new Map([...files].map(([path, file]) => [path, file?.sha256 ?? null])), byClient };
}
