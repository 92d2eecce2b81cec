/** The command's side of the signer's two sockets. signer/ops/questions.ts says what is sent on them. */
import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { within } from "../../shared/deadline.js";
import { Failure, toFailure } from "../../shared/failure.js";
import { type Answer, ORDERS_SOCKET, type Order, type Question, readLine } from "../../signer/ops/questions.js";
import type { LocalSigners } from "./find-signers.js";
import { connectToHolder, connectToWriter } from "./holder.js";

/** An answer lists every open block. */
export const MAX_ANSWER_LENGTH: number = 64 * 1024 * 1024;
const RETRY_MS = 100;
/** Version 0.1 hangs up on every question. A signer that is just stopping hangs up too, but only once. */
const MAX_HANG_UPS = 3;

/** A failure that asking again will not change. */
export class PermanentFailure extends Failure {}

/** Both lists are empty only if no signer runs here. */
interface Replies {
  answers: Answer[];
  /** One for each signer that may run, and has not answered. */
  failures: Failure[];
}

const noAnswer = (): Failure =>
  new Failure("the signer on this host does not answer", "It may be frozen or overloaded.");

/** Undefined if the signer hangs up. Throws if it is silent until the deadline. */
async function exchange(socket: Socket, message: Question | Order, deadline: number): Promise<Answer | undefined> {
  try {
    const reading = readLine(socket, MAX_ANSWER_LENGTH);
    socket.write(`${JSON.stringify(message)}\n`);
    const line = await within(Math.max(RETRY_MS, deadline - performance.now()), reading, noAnswer);
    return line === undefined ? undefined : JSON.parse(line);
  } finally {
    socket.destroy();
  }
}

/** Undefined if no signer writes to the folder. Throws if one may, and gives no answer. */
async function askSigner(folder: string, question: Question, deadline: number): Promise<Answer | undefined> {
  for (let hangUps = 0; hangUps < MAX_HANG_UPS; hangUps++) {
    const socket = await connectToWriter(folder).catch((error) => {
      const hint = "Run the command as root, or as the signer's user.";
      throw new PermanentFailure(`a signer may run here, and cannot be asked: ${toFailure(error).message}`, hint);
    });
    if (!socket) return undefined;
    const answer = await exchange(socket, question, deadline);
    if (answer) return answer;
    await sleep(RETRY_MS);
  }
  throw new PermanentFailure(
    "a signer runs here, but it is of an older version that cannot confirm",
    "It loads a change only if `line-signer check` passes. Look for the change in `audit search --event config`.",
  );
}

/** Why a signer may run, although none of the folders has one. */
function whySignerMayRun({ hasBeacon, auditDir }: LocalSigners): Failure | undefined {
  if (hasBeacon) {
    const hint = "Run the command as the signer's user, and check that its audit folder is in place.";
    return new Failure("a signer runs here, and cannot be asked", hint);
  }
  if (auditDir) return undefined;
  const hint = "Fix `audit.dir`, and run `line-signer status`.";
  return new PermanentFailure("a signer may run here, but audit.dir cannot be read from signer.yaml to find it", hint);
}

export async function askSigners(signers: LocalSigners, question: Question, deadline: number): Promise<Replies> {
  const answers: Answer[] = [];
  const failures: Failure[] = [];
  const results = await Promise.allSettled(signers.folders.map((folder) => askSigner(folder, question, deadline)));
  for (const result of results) {
    if (result.status === "rejected") failures.push(toFailure(result.reason));
    else if (result.value) answers.push(result.value);
  }
  if (answers.length > 0 || failures.length > 0) return { answers, failures };
  const doubt = whySignerMayRun(signers);
  return { answers, failures: doubt ? [doubt] : [] };
}

async function sendOrder(folder: string, order: Order, deadline: number): Promise<Answer | undefined> {
  const socket = await connectToHolder(folder, ORDERS_SOCKET);
  return socket && exchange(socket, order, deadline);
}

/** Returns whether any has answered. A signer that takes no order still finds the blocks in signer.yaml. */
export async function orderSigners({ folders }: LocalSigners, order: Order, deadline: number): Promise<boolean> {
  const answers = await Promise.all(folders.map((folder) => sendOrder(folder, order, deadline).catch(() => undefined)));
  return answers.some((answer) => answer !== undefined);
}
