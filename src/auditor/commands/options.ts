/** What the audit commands share: their folders, their evidence, and how a gap ends them. */
import { type Command, InvalidArgumentError } from "commander";
import { repeated } from "../../shared/command/terminal.js";
import { Failure } from "../../shared/failure.js";
import { readBytes } from "../../shared/files/read.js";
import { locateConfig } from "../../signer/config/locate.js";
import { callsDirOf, pathFrom } from "../../signer/config/location.js";
import { describeAdvice, describeGap } from "../output/text.js";
import { checkpointVerifier } from "../read/checkpoints.js";
import type { Gap } from "../read/coverage.js";
import { findLogs, holdsLog, type Source } from "../read/logs.js";
import type { Evidence } from "../read/verify.js";
import type { Progress } from "../read/walk.js";

interface EvidenceOptions {
  publicKey?: string[];
  head?: string[];
  from?: string[];
}

const showProgress: Progress = (done, total) => {
  if (!process.stderr.isTTY) return;
  process.stderr.write(done < total ? `Reading: ${Math.floor((100 * done) / total)}%\r` : "\x1b[K");
};

function hashes(text: string, earlier: string[] = []): string[] {
  const hash = /^(?:\d+:)?([0-9a-f]{64})$/.exec(text.trim().toLowerCase())?.[1];
  if (!hash) throw new InvalidArgumentError("Give the 64 hex digits of a head that `audit verify` printed.");
  return [...earlier, hash];
}

export function withEvidenceOptions(command: Command, { heads = true }: { heads?: boolean } = {}): Command {
  command.option("--public-key <file>", "the checkpoint key's public half; repeatable", repeated);
  const head = "a head that you saved earlier; fails if that record is gone or changed; repeatable";
  if (heads) command.option("--head <hash>", head, hashes);
  const from = "the head of an archive that you do not name, whose time stays a gap; repeatable";
  return command.option("--from <hash>", from, hashes);
}

function readEvidence({ publicKey = [], head = [], from = [] }: EvidenceOptions): Evidence {
  return { keys: publicKey.map((file) => checkpointVerifier(readBytes(file), file)), heads: head, from };
}

async function configuredFolders(command: Command): Promise<string[]> {
  const location = locateConfig(command);
  const { readSettings } = await import("../../signer/config/settings.js");
  const { audit } = await readSettings(location.config);
  return [pathFrom(location, audit.dir), ...[callsDirOf(location, audit)].filter(holdsLog)];
}

/** The logs in the given folders, or else the configured ones. */
export async function findSource(given: string[], command: Command): Promise<Source> {
  const evidence = readEvidence(command.opts());
  return { ...findLogs(given.length > 0 ? given : await configuredFolders(command)), evidence, progress: showProgress };
}

/** For a question that a call log alone cannot answer. */
export async function findAuditSource(given: string[], command: Command): Promise<Source> {
  const source = await findSource(given, command);
  if (source.audit.length > 0) return source;
  throw new Failure("these folders hold only call logs", "Name each replica's audit folder too.");
}

export function unknownName(what: "client" | "channel", name: string): Failure {
  return new Failure(
    `this log has no record of a ${what} "${name}"`,
    `Check the name with \`${what} list\`, and the folders.`,
  );
}

/** After the answer has been printed. */
export function failOnGaps(gaps: Gap[]): void {
  const failures = gaps.map((gap) => new Failure(describeGap(gap), describeAdvice(gap)));
  if (failures.length > 0) throw new AggregateError(failures);
}
