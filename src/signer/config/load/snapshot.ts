/** Reads signer.yaml and every file that it names into one snapshot, by the rules in docs/blocks.md ("Reload"). */
import { hash } from "node:crypto";
import { setImmediate as yieldToRequests } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { type Failure, toFailure } from "../../../shared/failure.js";
import { decodeLegacyText } from "../../../shared/files/legacy-text.js";
import { Sources } from "../../../shared/files/sources.js";
import { activeBlockIds, applyBlocks, findLackingBlocks } from "../../blocks/narrowing.js";
import { readRestrictions, readTrustSettings } from "../../blocks/read-restrictions.js";
import { restrict } from "../../blocks/restrictions.js";
import type { Policy } from "../../core/policy.js";
import { Findings, type Problem } from "../findings.js";
import { type Journal, readJournal } from "../journal.js";
import { callsDirOf, type Location, pathFrom } from "../location.js";
import type { PartialSettings, Settings } from "../schema.js";
import { parseSettings, type Reading } from "../settings.js";
import { type Fault, toFault } from "./faults.js";
import { type Files, loadFiles } from "./files.js";
import { buildPolicy } from "./policy.js";
import type { Tls } from "./tls.js";
import type { TrustSettings } from "./trust.js";

const MAX_MISTAKES = 20;

/** The settings, and the text that they came from. */
interface ConfigState {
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
  /** The CAs and CRLs that files which were not valid have named since. They can only refuse more. */
  readonly otherTrusts: TrustSettings[];
}

/** What the files say. */
export interface Loaded extends ConfigState, Files {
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
  /** How many clients have `record`. */
  readonly recordedClients: number;
  /** The open blocks that signer.yaml does not hold. */
  readonly lacking: ReadonlySet<string>;
}

export interface LoadOptions {
  sources?: Sources;
  /** Also checks what only the process that is about to serve needs. Any problem that it notes is fatal. */
  toServe?: (settings: PartialSettings, findings: Findings, channels: Snapshot["channels"]) => Promise<void>;
}

export function withBlocks(loaded: Loaded, open: string[]): Snapshot {
  const settings = applyBlocks(loaded.written, open);
  const lacking = new Set(findLackingBlocks(loaded.written, open));
  const recordedClients = [...settings.clients.values()].filter(({ gateway }) => gateway?.record).length;
  return Object.freeze({ ...loaded, settings, policy: buildPolicy(settings), recordedClients, lacking });
}

function assemble(location: Location, state: ConfigState, files: Files, findings: Findings): Loaded {
  const mistakes = state.mistakes.map(({ message, hint }): Fault => ({ part: "config", cause: message, fix: hint }));
  return {
    ...state,
    ...files,
    // Whole settings have `tls`.
    tls: files.tls as Tls,
    auditDir: pathFrom(location, state.written.audit.dir),
    callsDir: callsDirOf(location, state.written.audit),
    problems: findings.problems,
    faults: [...mistakes, ...findings.problems.map(toFault)],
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

function validState(text: string, { settings }: Reading): ConfigState {
  const sha256 = hash("sha256", text);
  return {
    sha256,
    readSha256: sha256,
    journal: readJournal(text),
    // With no problem found, nothing was left out.
    written: settings as Settings,
    mistakes: [],
    otherTrusts: [],
  };
}

/** The first load. It rejects, with every problem, if signer.yaml is not valid. A file's problem becomes a fault. */
export async function loadWithFaults(location: Location, options: LoadOptions = {}): Promise<Snapshot> {
  const { sources = new Sources(), toServe } = options;
  sources.reset();
  const text = readText(location, sources);
  const reading = await parseSettings(text, location.config);
  const { settings, findings } = reading;
  const isValid = findings.problems.length === 0;
  const files = await loadFiles(location, settings, { findings, sources });
  const problemsBefore = findings.problems.length;
  await toServe?.(settings, findings, files.channels);
  const canServe = findings.problems.length === problemsBefore;
  if (!isValid || !canServe) findings.throwProblems();
  return withBlocks(assemble(location, validState(text, reading), files, findings), activeBlockIds(settings));
}

/** Rejects for any problem, with a Failure or an AggregateError of them. */
export async function loadSnapshot(location: Location, options: LoadOptions = {}): Promise<Snapshot> {
  const snapshot = await loadWithFaults(location, options);
  if (snapshot.problems.length > 0) throw new AggregateError(snapshot.problems);
  return snapshot;
}

/** What a file that is not valid takes away stays away until a valid one is read, whatever comes between. */
function narrowedState(last: ConfigState, text: string, reading: Reading): ConfigState {
  const { clientCa, crl, passphraseFile } = last.written.tls;
  const present = { clientCa, crl, passphraseFile };
  const trust = readTrustSettings(reading, present);
  const isKnown = [present, ...last.otherTrusts].some((each) => isDeepStrictEqual(each, trust));
  return {
    sha256: last.sha256,
    readSha256: hash("sha256", text),
    journal: readJournal(text),
    written: restrict(last.written, readRestrictions(reading)),
    mistakes: reading.findings.problems.slice(0, MAX_MISTAKES),
    otherTrusts: isKnown ? last.otherTrusts : [...last.otherTrusts, trust],
  };
}

async function rereadConfig(
  location: Location,
  last: ConfigState,
  sources: Sources,
): Promise<{ state: ConfigState; findings: Findings }> {
  // The findings of a file that is not valid are its `mistakes`, and their lines do not fit the settings that stay.
  const noFindings = new Findings(location.config);
  try {
    const text = readText(location, sources);
    const reading = await parseSettings(text, location.config);
    if (reading.findings.problems.length === 0) return { state: validState(text, reading), findings: reading.findings };
    await yieldToRequests();
    return { state: narrowedState(last, text, reading), findings: noFindings };
  } catch (error) {
    const { sha256, journal, written, otherTrusts } = last;
    const state = { sha256, readSha256: undefined, journal, written, mistakes: [toFailure(error)], otherTrusts };
    return { state, findings: noFindings };
  }
}

/** A later load, for a running signer. Whatever is wrong, it gives something to serve from. */
export async function reloadFiles(
  location: Location,
  last: Loaded,
  { sources }: { sources: Sources },
): Promise<Loaded> {
  sources.reset();
  const { state, findings } = await rereadConfig(location, last, sources);
  const files = await loadFiles(location, state.written, { findings, sources, otherTrusts: state.otherTrusts });
  return assemble(location, state, files, findings);
}
