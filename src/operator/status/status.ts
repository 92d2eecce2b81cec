/** Compares each signer's status with the configuration on this host's disk. */
import { hash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { Failure, orUndefined, toFailure } from "../../shared/failure.js";
import { readBytes } from "../../shared/files/read.js";
import { decodeBlockId } from "../../signer/blocks/ids.js";
import { isListed } from "../../signer/blocks/narrowing.js";
import { readField } from "../../signer/blocks/read-restrictions.js";
import { trustSha256 } from "../../signer/config/load/trust.js";
import { type Location, pathFrom } from "../../signer/config/location.js";
import { FIELDS } from "../../signer/config/schema.js";
import { readConfigText, validSettings } from "../../signer/config/settings.js";
import { valueAt } from "../../signer/config/yaml/values.js";
import { type Status, sharedSha256 } from "../../signer/ops/status-format.js";
import { MAX_CRL_BYTES } from "../../signer/pki/crl.js";
import { LISTS, readLists } from "../blocks/lists.js";
import { readHostMemory } from "../confirm/host.js";
import { parsePart } from "../edit/parse-part.js";
import { askOpsListener, askThisHost, type Reply } from "./replies.js";

const RETRY_MS = 500;
const PUBLISH = "Publish the files to it, and wait with --wait.";

export interface Problem {
  cause: string;
  fix: string;
}

export interface SignerReport {
  /** `this host`, or the URL of its ops listener. */
  signer: string;
  ok: boolean;
  /** Whether the configuration on disk is in force. */
  inForce: boolean;
  /** Why it gave no status, or why the configuration is not in force. */
  problem: Problem | null;
  status: Status | null;
}

/** What this host's disk holds, in the terms of a signer's status. */
interface LocalFiles extends Pick<Status["config"], "sha256" | "trustSha256" | "sharedSha256"> {
  location: Location;
  /** The IDs of the blocks that are open on this host, and that its signer.yaml does not list. */
  unlistedBlocks: string[];
}

/** Of a file that signer.yaml names. Empty if it cannot be read. */
function hashFile(location: Location, file: string): string {
  return orUndefined(() => hash("sha256", readBytes(pathFrom(location, file), MAX_CRL_BYTES))) ?? "";
}

/** `replicas` are the replies from ops listeners. What only they are compared with is read only if there are any. */
async function readLocalFiles(location: Location, replicas: Reply[]): Promise<LocalFiles> {
  const text = readConfigText(location.config);
  const sha256 = hash("sha256", text);
  const blocks = replicas.length > 0 ? (await readHostMemory(location)).blocks : [];
  const { value } = await parsePart(text, blocks.length > 0 ? ["tls", ...LISTS] : ["tls"]);
  const listedIds = new Set(Object.values(readLists(value)).flat());
  const tls = valueAt(value, ["tls"]);
  const caFiles = readField(tls, "clientCa", FIELDS.tls.clientCa) ?? [];
  const crlFiles = readField(tls, "crl", FIELDS.tls.crl) ?? [];
  // It takes seconds to parse a large file, so that is done only if the texts differ.
  const textsDiffer = replicas.some((reply) => reply.ok && reply.status.config.sha256 !== sha256);
  const settings = textsDiffer ? await validSettings(text, location.config).catch(() => undefined) : undefined;
  return {
    location,
    sha256,
    sharedSha256: settings && sharedSha256(settings),
    trustSha256: trustSha256([...caFiles, ...crlFiles].map((file) => hashFile(location, file))),
    unlistedBlocks: blocks.map(({ id }) => id).filter((id) => !isListed(decodeBlockId(id), listedIds)),
  };
}

function hasOtherSettings({ config }: Status, local: LocalFiles): boolean {
  if (config.sha256 === null || config.sha256 === local.sha256) return false;
  return config.sharedSha256 === undefined || config.sharedSha256 !== local.sharedSha256;
}

/** Compares what signer.yaml's hash does not cover: the remembered blocks, and the files that it names. */
function whatElseDiffers({ config, blocks = [] }: Status, local: LocalFiles): Failure | undefined {
  const open = new Set(blocks.map(({ id }) => id));
  const missing = local.unlistedBlocks.find((id) => !open.has(id));
  if (missing) {
    const hint = "Put its ID back in signer.yaml, and publish that. Only if it was a mistake, `unblock` it.";
    return new Failure(`it lacks the block ${missing}, which is open on this host and missing from signer.yaml`, hint);
  }
  if (config.trustSha256 !== local.trustSha256) {
    return new Failure("its files for tls.clientCa or tls.crl differ from the ones here", PUBLISH);
  }
  for (const [file, sha256] of Object.entries(config.messages ?? {})) {
    const differs = sha256 !== null && sha256 !== hashFile(local.location, file);
    if (differs) return new Failure(`its ${file} differs from the one here`, PUBLISH);
  }
  return undefined;
}

function whyNotInForce(status: Status, local: LocalFiles | undefined): Failure | undefined {
  if (local && hasOtherSettings(status, local)) {
    return new Failure(`its ${status.config.file} differs from the one here`, PUBLISH);
  }
  if (!status.config.valid) {
    const cause =
      "its signer.yaml is not valid, so it keeps the last valid rules, and applies only the changes that remove access";
    return new Failure(cause, "Fix the faults below.");
  }
  const difference = local && whatElseDiffers(status, local);
  if (difference) return difference;
  const needsRestart = status.faults.some(({ part }) => part === "restart");
  return needsRestart ? new Failure("a change waits for a restart", "Restart it.") : undefined;
}

function isHealthy({ ready, faults, blocksSaved, channels }: Status): boolean {
  return ready && faults.length === 0 && blocksSaved !== false && channels.every(({ key }) => key !== "untested");
}

function toReport(reply: Reply, judge: (status: Status) => Failure | undefined): SignerReport {
  const failure = reply.ok ? judge(reply.status) : reply.failure;
  return {
    signer: reply.signer,
    ok: reply.ok && !failure && isHealthy(reply.status),
    inForce: !failure,
    problem: failure ? { cause: failure.message, fix: failure.hint } : null,
    status: reply.ok ? reply.status : null,
  };
}

async function reportOnce(location: Location | undefined, urls: URL[]): Promise<SignerReport[]> {
  const replicas = await Promise.all(urls.map(askOpsListener));
  const replies = location && urls.length === 0 ? await askThisHost(location) : replicas;
  let local: LocalFiles | undefined;
  try {
    local = location && (await readLocalFiles(location, replicas));
  } catch (error) {
    return replies.map((reply) => toReport(reply, () => toFailure(error)));
  }
  return replies.map((reply) => toReport(reply, (status) => whyNotInForce(status, local)));
}

/** With no location, each signer is judged by its own disk. Asks until all is well, for up to `waitSeconds`. */
export async function reportSigners(
  location: Location | undefined,
  urls: URL[],
  waitSeconds: number,
): Promise<SignerReport[]> {
  const deadline = performance.now() + waitSeconds * 1000;
  for (;;) {
    const reports = await reportOnce(location, urls);
    if (reports.every(({ ok }) => ok) || performance.now() >= deadline) return reports;
    await sleep(RETRY_MS);
  }
}
