/**
 * How a command on this host talks to the running signer: one line of JSON each way, over a Unix socket in the audit
 * folder. Whoever may read the folder can ask a question on the folder's lock, which grants nothing: it makes the signer
 * load changed files, write a checkpoint and save its state. An order to block goes to a second socket, which is for
 * the signer's user and root.
 */
import type { Socket } from "node:net";
import type { Facts, Subject } from "../blocks/facts.js";
import type { BlockRecord } from "../blocks/file.js";
import { isWithin, knowsAll, type Restrictions } from "../blocks/restrictions.js";
import type { Claim } from "../config/journal.js";
import type { Snapshot } from "../config/load/snapshot.js";
import { isBuiltInAuthority } from "../pki/certificates.js";
import { trustedAuthorities } from "../pki/trust.js";
import type { Status } from "./status-format.js";

/** Access that a command has taken away. */
export interface Denial extends Restrictions {
  /** The SHA-256 fingerprint of the one built-in CA that may still be trusted. */
  onlyBuiltInCa?: string;
  /** No channel gets assertions, not even one that the command could not see. */
  everyChannel?: boolean;
  /** The disabled channels have no webhook verified either. Version 0.2 ignores this. */
  webhooks?: boolean;
  /** Nobody gets assertions for a channel that has this name or this ID. */
  removedChannel?: NamedChannel;
  /** The channel of this name has this ID. */
  correctedChannel?: NamedChannel;
}

interface NamedChannel {
  name: string;
  id: string;
}

export const ORDERS_SOCKET = "orders";

export interface Order {
  blocks: BlockRecord[];
  /** Who ran the command, and why. */
  claim: Claim | undefined;
}

export interface Question {
  denial?: Denial | undefined;
  /** Asks for `facts`. It is answered at once, by what is in force, while a long reload may be under way. */
  subject?: Subject | undefined;
}

export interface Answer {
  status: Status;
  /** Whether the policy that requests meet has all of the question's denial. */
  isDenied: boolean;
  /** Version 0.2 gives none. */
  facts?: Facts | undefined;
}

const MAX_QUESTION_LENGTH = 8 * 1024 * 1024;
const IDLE_TIMEOUT_MS = 60_000;

/** While signer.yaml is not valid, a channel that was deleted from it stays in force. */
function isStillServed({ policy, mistakes }: Snapshot, { name, id }: NamedChannel): boolean {
  const found = [policy.channels.get(name), policy.channels.get(id)].filter((channel) => channel !== undefined);
  // It may be in force under an earlier name and ID.
  if (found.length === 0) return mistakes.length > 0;
  const clients = [...policy.clients.values()];
  return found.some((channel) => !channel.disabled && clients.some(({ channels }) => channels.has(channel.name)));
}

/** The signer's half of a confirmation: whether what is in force takes away all of this. In doubt, it does not. */
export function isDenied(snapshot: Snapshot, denial: Denial): boolean {
  const { settings, tls, mistakes } = snapshot;
  const { removedChannel, correctedChannel } = denial;
  if (removedChannel && isStillServed(snapshot, removedChannel)) return false;
  if (correctedChannel && settings.channels.get(correctedChannel.name)?.id !== correctedChannel.id) return false;
  // The settings in force are older than the file, and may have the same bot under a name that the file has lost.
  if (mistakes.length > 0 && !knowsAll(settings, denial)) return false;
  // An earlier built-in CA may stand in a file that the command could not read.
  const builtIn = denial.onlyBuiltInCa ? trustedAuthorities(tls.trust).filter(isBuiltInAuthority) : [];
  if (builtIn.some((ca) => ca.fingerprint256 !== denial.onlyBuiltInCa)) return false;
  // A mistake in the file may have hidden a channel from the command.
  if (denial.everyChannel && [...settings.channels.values()].some(({ disabled }) => !disabled)) return false;
  return isWithin(settings, denial);
}

/** The first line that arrives, or undefined if the socket closes without one. */
export function readLine(socket: Socket, limit: number = MAX_QUESTION_LENGTH): Promise<string | undefined> {
  return new Promise((resolve) => {
    let text = "";
    socket.on("error", () => {}).on("close", () => resolve(undefined));
    socket.setEncoding("utf8").on("data", (chunk: string) => {
      text += chunk;
      if (chunk.includes("\n")) resolve(text.slice(0, text.indexOf("\n")));
      if (text.length > limit) socket.destroy();
    });
  });
}

/** Reads one question or order, and writes its answer. It hangs up on one that it cannot understand. */
export async function answerSocket<Asked>(socket: Socket, answer: (asked: Asked) => Promise<Answer>): Promise<void> {
  socket.setTimeout(IDLE_TIMEOUT_MS, () => socket.destroy()).unref();
  try {
    const line = await readLine(socket);
    if (line === undefined) return;
    const reply = await answer(JSON.parse(line));
    socket.end(`${JSON.stringify(reply)}\n`);
  } catch {
    socket.destroy();
  }
}
