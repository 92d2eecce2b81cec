/**
 * How a command on this host asks the running signer: one line of JSON each way, over the Unix socket that locks the
 * audit folder. A question changes nothing. It only makes the signer look at its files now, and not at the next poll.
 */
import type { Socket } from "node:net";
import { knowsAll, type Restrictions, restrict } from "../config/load/restrictions.js";
import type { Snapshot } from "../config/load/snapshot.js";
import { isBuiltInAuthority } from "../pki/certificates.js";
import { trustedAuthorities } from "../pki/trust.js";
import type { Status } from "./status.js";

/** Access that a command has taken away. */
export interface Denial extends Restrictions {
  /** The SHA-256 fingerprint of the one built-in CA that may still be trusted. */
  onlyBuiltInCa?: string;
  /** No channel gets assertions, not even one that the command could not see. */
  everyChannel?: boolean;
  /** Nobody gets assertions for a channel that has this name or this ID. */
  removedChannel?: NamedChannel;
  /** The channel of this name has this ID. */
  correctedChannel?: NamedChannel;
}

interface NamedChannel {
  name: string;
  id: string;
}

export interface Question {
  denial?: Denial | undefined;
}

export interface Answer {
  status: Status;
  /** Whether the policy that requests meet has all of the question's denial. */
  isDenied: boolean;
}

const MAX_LINE_CHARACTERS = 8 * 1024 * 1024;
const PATIENCE_MS = 60_000;

/** While signer.yaml is not valid, a channel that was deleted from it stays in force. */
function isStillServed({ policy, mistakes }: Snapshot, { name, id }: NamedChannel): boolean {
  const found = [name, id].flatMap((key) => policy.channels.get(key) ?? []);
  // It may be in force under an earlier name and ID.
  if (found.length === 0) return mistakes.length > 0;
  const clients = [...policy.clients.values()];
  return found.some((channel) => !channel.disabled && clients.some(({ channels }) => channels.has(channel.name)));
}

export function isDenied(snapshot: Snapshot, denial: Denial): boolean {
  const { settings, tls, mistakes } = snapshot;
  const { removedChannel, correctedChannel } = denial;
  if (removedChannel && isStillServed(snapshot, removedChannel)) return false;
  if (correctedChannel && settings.channels.get(correctedChannel.name)?.id !== correctedChannel.id) return false;
  // The settings in force are older than the file, and may have the same bot under a name that the file has lost.
  if (mistakes.length > 0 && !knowsAll(settings, denial)) return false;
  const builtIn = denial.onlyBuiltInCa ? trustedAuthorities(tls.trust).filter(isBuiltInAuthority) : [];
  const isTrusted = builtIn.some((ca) => ca.fingerprint256 !== denial.onlyBuiltInCa);
  const hasOpenChannel = denial.everyChannel && [...settings.channels.values()].some(({ disabled }) => !disabled);
  return !isTrusted && !hasOpenChannel && restrict(settings, denial) === settings;
}

/** The first line that arrives, or undefined if the socket closes without one. */
export function readLine(socket: Socket): Promise<string | undefined> {
  return new Promise((resolve) => {
    let text = "";
    socket.on("error", () => {}).on("close", () => resolve(undefined));
    socket.setEncoding("utf8").on("data", (chunk: string) => {
      text += chunk;
      if (chunk.includes("\n")) resolve(text.slice(0, text.indexOf("\n")));
      if (text.length > MAX_LINE_CHARACTERS) socket.destroy();
    });
  });
}

export async function answerOn(socket: Socket, answer: (question: Question) => Promise<Answer>): Promise<void> {
  socket.setTimeout(PATIENCE_MS, () => socket.destroy()).unref();
  try {
    const line = await readLine(socket);
    if (line !== undefined) socket.end(`${JSON.stringify(await answer(JSON.parse(line)))}\n`);
  } catch {
    socket.destroy();
  }
}
