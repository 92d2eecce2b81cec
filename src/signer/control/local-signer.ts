/** Asks the signer that runs from a configuration on this host. */
import { hash } from "node:crypto";
import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { within } from "../../shared/deadline.js";
import { Failure, orUndefined, toFailure } from "../../shared/failure.js";
import { connectToWriter } from "../audit/folder.js";
import { fieldOf } from "../config/load/read-restrictions.js";
import { type Location, pathFrom } from "../config/location.js";
import { FIELDS } from "../config/schema.js";
import { readConfigText } from "../config/settings.js";
import { outline } from "../config/yaml/outline.js";
import { parseYaml, valueAt } from "../config/yaml/values.js";
import { readUsage, type Usage } from "./in-use.js";
import { fileId, signerProcesses } from "./processes.js";
import { type Answer, type Denial, type Question, readLine } from "./questions.js";
import type { Status } from "./status.js";

const CONFIRMATION_MS = 10_000;
const USAGE_PATIENCE_MS = 2000;
const RETRY_MS = 100;
/** A signer that is just ending hangs up too, but only once. */
const HANG_UPS_OF_AN_OLD_SIGNER = 3;

/** A failure that asking again will not change. */
class Final extends Failure {}

/** One top-level field of signer.yaml as a plain value, whatever mistakes the rest has. */
export async function topField(text: string, name: string): Promise<unknown> {
  const pieces = outline(text).filter(({ path, body }) => (path[0] ?? name) === name || body.includes("&"));
  return valueAt((await parseYaml(pieces)).value, [name]);
}

async function auditDirOf(location: Location): Promise<string | undefined> {
  const audit = await topField(orUndefined(() => readConfigText(location.config)) ?? "", "audit");
  const dir = fieldOf(audit, "dir", FIELDS.audit.dir);
  return dir && pathFrom(location, dir);
}

async function exchange(socket: Socket, question: Question, deadline: number): Promise<string | undefined> {
  const silent = (): Failure =>
    new Failure("the signer on this host does not answer", "It may be frozen or overloaded. Stop it, or restart it.");
  const line = readLine(socket);
  socket.write(`${JSON.stringify(question)}\n`);
  return within(Math.max(RETRY_MS, deadline - performance.now()), line, silent).finally(() => socket.destroy());
}

/** Undefined if no signer writes to the folder. */
async function askAt(folder: string, question: Question, deadline: number): Promise<Answer | Failure | undefined> {
  for (let hangUps = 0; hangUps < HANG_UPS_OF_AN_OLD_SIGNER; hangUps++) {
    let socket: Socket | undefined;
    try {
      socket = await connectToWriter(folder);
    } catch (error) {
      const hint = "Run the command as root, or as a user who may read the audit folder.";
      return new Final(`a signer may run here, and cannot be asked: ${toFailure(error).message}`, hint);
    }
    if (!socket) return undefined;
    const line = await exchange(socket, question, deadline).catch(toFailure);
    if (line !== undefined) return line instanceof Failure ? line : JSON.parse(line);
    await sleep(RETRY_MS);
  }
  return new Final(
    "a signer runs here, but it is of an older version that cannot confirm",
    "It loads a change only if `line-signer check` passes. Look for the change in `audit search --event config`.",
  );
}

/** An answer or a failure for each signer that may run from this configuration. Empty only if none does. */
export async function askLocalSigners(
  location: Location,
  question: Question,
  deadline: number,
): Promise<(Answer | Failure)[]> {
  const dir = await auditDirOf(location);
  const processes = signerProcesses(location.config);
  const folders = [...(dir ? [dir] : []), ...processes.flatMap((each) => each.folders ?? [])];
  const distinct = new Map(folders.map((folder) => [fileId(folder) ?? folder, folder] as const).reverse());
  const asked = await Promise.all([...distinct.values()].map((folder) => askAt(folder, question, deadline)));
  const outcomes = asked.filter((outcome) => outcome !== undefined);
  if (outcomes.length > 0) return outcomes;

  const [unreached] = processes;
  if (unreached) {
    const hint = "Run the command as root, and check that the signer's audit folder is in place.";
    return [new Failure(`a signer runs here as process ${unreached.pid}, and cannot be asked`, hint)];
  }
  if (dir) return [];
  const hint = "Fix `audit.dir`, and run `line-signer status`.";
  return [new Final(`a signer may run here, but audit.dir cannot be read from ${location.config} to find it`, hint)];
}

/** The certificates that the signer on this host has seen in use. A question makes it save them first. */
export async function currentUsage(location: Location): Promise<Usage> {
  const dir = await auditDirOf(location);
  if (!dir) return new Map();
  await askAt(dir, {}, performance.now() + USAGE_PATIENCE_MS);
  return readUsage(dir);
}

function objection(outcome: Answer | Failure, sha256: string | undefined): Failure | undefined {
  if (outcome instanceof Failure) return outcome;
  const { config, faults } = outcome.status;
  const hint = "Run `line-signer status`. To be sure at once, stop the signer.";
  if (config.sha256 === null) return new Failure(`the signer cannot read its configuration: ${faults[0]?.cause}`, hint);
  if (config.sha256 !== sha256) return new Failure(`the signer has other content in its ${config.file}`, hint);
  if (outcome.isDenied) return undefined;
  if (config.valid) return new Failure("the signer has read the file, and still grants this", hint);
  return new Failure("the signer keeps its last valid settings, and cannot match this change to them", hint);
}

/** Waits until each local signer has the file as it is now, with the denial in force. Throws why not, if time runs out. */
export async function confirm(location: Location, denial: Denial): Promise<Status[]> {
  const deadline = performance.now() + CONFIRMATION_MS;
  for (;;) {
    const outcomes = await askLocalSigners(location, { denial }, deadline);
    const sha256 = orUndefined(() => hash("sha256", readConfigText(location.config)));
    const failure = outcomes.map((outcome) => objection(outcome, sha256)).find(Boolean);
    if (!failure) return outcomes.flatMap((outcome) => (outcome instanceof Failure ? [] : outcome.status));
    if (failure instanceof Final || performance.now() + 5 * RETRY_MS > deadline) throw failure;
    await sleep(RETRY_MS);
  }
}
