/** Reads signer.yaml and every file that it names into one snapshot, by the rules in docs/operations.md ("Reload"). */
import { hash } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { type Failure, toFailure } from "../../../shared/failure.js";
import { decodeLegacyText } from "../../../shared/files/legacy-text.js";
import { Sources } from "../../../shared/files/sources.js";
import { lackingIn, narrowedBy, openBlocks } from "../../blocks/narrowing.js";
import { restrictionsIn, trustIn } from "../../blocks/read-restrictions.js";
import { restrict } from "../../blocks/restrictions.js";
import type { Policy } from "../../core/policy.js";
import { Findings, type Problem } from "../findings.js";
import { type Journal, journalOf } from "../journal.js";
import { callsDirOf, type Location, pathFrom } from "../location.js";
import type { PartialSettings, Settings } from "../schema.js";
import { parseSettings, type Reading } from "../settings.js";
import type { PieceCache } from "../yaml/values.js";
import { type Fault, faultOf } from "./faults.js";
import { type Files, loadFiles } from "./files.js";
import { policyOf } from "./policy-of.js";
import type { Tls } from "./tls.js";
import type { TrustSettings } from "./trust.js";

const MAX_MISTAKES = 20;

/** The settings, and the text that they came from. */
interface Basis {
  /** Of the last signer.yaml that was valid. */
  readonly sha256: string;
  /** Of signer.yaml as it was last read, valid or not. */
  readonly readSha256: string | undefined;
  /** Of the file as it was last read, too. */
  readonly journal: Journal;
  /** Before the blocks narrow them. */
  readonly written: Settings;
  /** What is wrong with signer.yaml itself. While there is any, `written` are the last valid ones, narrowed. */
  readonly mistakes: readonly Failure[];
  readonly otherTrusts: TrustSettings[];
}

/** What the files say. */
export interface Loaded extends Basis, Files {
  readonly tls: Tls;
  readonly auditDir: string;
  readonly callsDir: string;
  /** What is wrong with the files that the settings name. */
  readonly problems: readonly Problem[];
  readonly faults: readonly Fault[];
  readonly warnings: readonly Failure[];
  /** `file:line: field` of the fields that can only fail later, when they are put to use. */
  readonly places: Record<"listen" | "ops" | "audit", string>;
}

/** What is in force: the files, narrowed by the open blocks. */
export interface Snapshot extends Loaded {
  readonly settings: Settings;
  readonly policy: Policy;
  /** Some client has `record`. */
  readonly hasRecord: boolean;
  /** The open blocks that signer.yaml does not hold. */
  readonly lacking: ReadonlySet<string>;
}

export interface LoadOptions {
  sources?: Sources;
  cache?: PieceCache;
  /** Also checks what only the process that is about to serve needs. Any problem that it notes is fatal. */
  toServe?: (settings: PartialSettings, findings: Findings, channels: Snapshot["channels"]) => Promise<void>;
}

export function withBlocks(loaded: Loaded, open: string[]): Snapshot {
  const settings = narrowedBy(loaded.written, open);
  const lacking = new Set(lackingIn(loaded.written, open));
  const hasRecord = [...settings.clients.values()].some(({ gateway }) => gateway?.record);
  return Object.freeze({ ...loaded, settings, policy: policyOf(settings), hasRecord, lacking });
}

function loadedOf(location: Location, basis: Basis, files: Files, findings: Findings): Loaded {
  const mistakes = basis.mistakes.map(({ message, hint }): Fault => ({ part: "config", cause: message, fix: hint }));
  return {
    ...basis,
    ...files,
    // Whole settings have `tls`.
    tls: files.tls as Tls,
    auditDir: pathFrom(location, basis.written.audit.dir),
    callsDir: callsDirOf(location, basis.written.audit),
    problems: findings.problems,
    faults: [...mistakes, ...findings.problems.map(faultOf)],
    warnings: findings.warnings,
    places: {
      listen: findings.place(["listen"]),
      ops: findings.place(["ops"]),
      audit: findings.place(["audit", "dir"]),
    },
  };
}

function readText(location: Location, sources: Sources): string {
  return decodeLegacyText(sources.read(location.config), location.config);
}

function validBasis(text: string, { settings }: Reading): Basis {
  const sha256 = hash("sha256", text);
  // With no problem found, nothing was left out.
  return {
    sha256,
    readSha256: sha256,
    journal: journalOf(text),
    written: settings as Settings,
    mistakes: [],
    otherTrusts: [],
  };
}

/** The first load. It rejects, with every problem, if signer.yaml is not valid. A file's problem becomes a fault. */
export async function loadWithFaults(location: Location, options: LoadOptions = {}): Promise<Snapshot> {
  const { sources = new Sources(), cache, toServe } = options;
  sources.reset();
  const text = readText(location, sources);
  const reading = await parseSettings(text, location.config, cache);
  const { settings, findings } = reading;
  const isValid = findings.problems.length === 0;
  const files = await loadFiles(location, settings, { findings, sources });
  const count = findings.problems.length;
  await toServe?.(settings, findings, files.channels);
  if (!isValid || findings.problems.length > count) findings.throwProblems();
  return withBlocks(loadedOf(location, validBasis(text, reading), files, findings), openBlocks(settings));
}

/** Rejects for any problem, with a Failure or an AggregateError of them. */
export async function loadSnapshot(location: Location, options: LoadOptions = {}): Promise<Snapshot> {
  const snapshot = await loadWithFaults(location, options);
  if (snapshot.problems.length > 0) throw new AggregateError(snapshot.problems);
  return snapshot;
}

/** What a file that is not valid takes away stays away until a valid one is read, whatever comes between. */
function narrowedBasis(last: Basis, text: string, reading: Reading): Basis {
  const { clientCa, crl, passphraseFile } = last.written.tls;
  const present = { clientCa, crl, passphraseFile };
  const trust = trustIn(reading, present);
  const isKnown = [present, ...last.otherTrusts].some((each) => isDeepStrictEqual(each, trust));
  return {
    sha256: last.sha256,
    readSha256: hash("sha256", text),
    journal: journalOf(text),
    written: restrict(last.written, restrictionsIn(reading)),
    mistakes: reading.findings.problems.slice(0, MAX_MISTAKES),
    otherTrusts: isKnown ? last.otherTrusts : [...last.otherTrusts, trust],
  };
}

/** A later load, for a running signer. Whatever is wrong, it gives something to serve from. */
export async function reloadFiles(
  location: Location,
  last: Loaded,
  { sources, cache }: { sources: Sources; cache: PieceCache },
): Promise<Loaded> {
  sources.reset();
  let basis: Basis;
  let findings = new Findings(location.config);
  try {
    const text = readText(location, sources);
    const reading = await parseSettings(text, location.config, cache);
    const isValid = reading.findings.problems.length === 0;
    basis = isValid ? validBasis(text, reading) : narrowedBasis(last, text, reading);
    if (isValid) findings = reading.findings;
  } catch (error) {
    const { sha256, journal, written, otherTrusts } = last;
    basis = { sha256, readSha256: undefined, journal, written, mistakes: [toFailure(error)], otherTrusts };
  }
  const files = await loadFiles(location, basis.written, { findings, sources, otherTrusts: basis.otherTrusts });
  return loadedOf(location, basis, files, findings);
}
