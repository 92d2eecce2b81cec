/** Finds the signer that runs from a configuration on this host, and talks to it. */
import { statSync } from "node:fs";
import type { Socket } from "node:net";
import { resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { within } from "../../shared/deadline.js";
import { Failure, orUndefined, toFailure } from "../../shared/failure.js";
import { connectToHolder } from "../../shared/files/lock.js";
import { fieldOf } from "../../signer/blocks/read-restrictions.js";
import { type Location, pathFrom } from "../../signer/config/location.js";
import { FIELDS } from "../../signer/config/schema.js";
import { readConfigText } from "../../signer/config/settings.js";
import { valueAt } from "../../signer/config/yaml/values.js";
import { connectToWriter } from "../../signer/log/folder.js";
import { followBeacon } from "../../signer/ops/beacon.js";
import {
  type Answer,
  MAX_ANSWER,
  ORDERS_SOCKET,
  type Order,
  type Question,
  readLine,
} from "../../signer/ops/questions.js";
import { parsePart } from "../edit/parse-part.js";

const RETRY_MS = 100;
/** A signer that is just ending hangs up too, but only once. */
const HANG_UPS_OF_AN_OLD_SIGNER = 3;
/** Where the files in deploy/ put the two. Such a signer has a network namespace of its own, which hides its beacon. */
const DEPLOYED = { config: "/etc/line-signer/signer.yaml", auditDir: "/var/lib/line-signer/audit" };

/** A failure that asking again will not change. */
export class Final extends Failure {}

export interface Whereabouts {
  /** The audit folders in which a signer of this configuration may run. */
  folders: string[];
  /** The one that the next signer to start will use, if that is known. */
  auditDir: string | undefined;
  hasBeacon: boolean;
}

function folderId(path: string): string {
  const stats = orUndefined(() => statSync(path));
  return stats ? `${stats.dev}:${stats.ino}` : path;
}

export async function whereaboutsOf(location: Location): Promise<Whereabouts> {
  const { value } = await parsePart(orUndefined(() => readConfigText(location.config)) ?? "", ["audit"]);
  const written = fieldOf(valueAt(value, ["audit"]), "dir", FIELDS.audit.dir);
  const auditDir = written && pathFrom(location, written);
  const deployed = resolve(location.config) === DEPLOYED.config ? DEPLOYED.auditDir : undefined;
  const beacon = await followBeacon(location.config);
  const folders = [deployed, beacon?.folder, auditDir].filter((folder) => folder !== undefined);
  const distinct = new Map(folders.map((folder) => [folderId(folder), folder]));
  return { folders: [...distinct.values()], auditDir: auditDir ?? deployed, hasBeacon: beacon !== undefined };
}

async function exchange(socket: Socket, asked: Question | Order, deadline: number): Promise<Answer | undefined> {
  const silent = (): Failure =>
    new Failure("the signer on this host does not answer", "It may be frozen or overloaded.");
  const reading = readLine(socket, MAX_ANSWER);
  socket.write(`${JSON.stringify(asked)}\n`);
  const line = await within(Math.max(RETRY_MS, deadline - performance.now()), reading, silent).finally(() =>
    socket.destroy(),
  );
  return line === undefined ? undefined : JSON.parse(line);
}

/** Undefined if no signer writes to the folder. */
async function askAt(folder: string, question: Question, deadline: number): Promise<Answer | Failure | undefined> {
  for (let hangUps = 0; hangUps < HANG_UPS_OF_AN_OLD_SIGNER; hangUps++) {
    let socket: Socket | undefined;
    try {
      socket = await connectToWriter(folder);
    } catch (error) {
      const hint = "Run the command as root, or as the signer's user.";
      return new Final(`a signer may run here, and cannot be asked: ${toFailure(error).message}`, hint);
    }
    if (!socket) return undefined;
    const outcome = await exchange(socket, question, deadline).catch(toFailure);
    if (outcome) return outcome;
    await sleep(RETRY_MS);
  }
  return new Final(
    "a signer runs here, but it is of an older version that cannot confirm",
    "It loads a change only if `line-signer check` passes. Look for the change in `audit search --event config`.",
  );
}

/** An answer or a failure for each signer that may run from this configuration. Empty only if none does. */
export async function askSigners(
  where: Whereabouts,
  question: Question,
  deadline: number,
): Promise<(Answer | Failure)[]> {
  const asked = await Promise.all(where.folders.map((folder) => askAt(folder, question, deadline)));
  const outcomes = asked.filter((outcome) => outcome !== undefined);
  if (outcomes.length > 0) return outcomes;
  if (where.hasBeacon) {
    const hint = "Run the command as the signer's user, and check that its audit folder is in place.";
    return [new Failure("a signer runs here, and cannot be asked", hint)];
  }
  if (where.auditDir) return [];
  const hint = "Fix `audit.dir`, and run `line-signer status`.";
  return [new Final("a signer may run here, but audit.dir cannot be read from signer.yaml to find it", hint)];
}

/** Gives whether one has answered. A signer that takes no order still finds the blocks in signer.yaml. */
export async function orderSigners({ folders }: Whereabouts, order: Order, deadline: number): Promise<boolean> {
  const orderAt = async (folder: string): Promise<unknown> => {
    const socket = await connectToHolder(folder, ORDERS_SOCKET);
    return socket && exchange(socket, order, deadline);
  };
  const answers = await Promise.all(folders.map((folder) => orderAt(folder).catch(() => undefined)));
  return answers.some(Boolean);
}
