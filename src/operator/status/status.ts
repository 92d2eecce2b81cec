/** Asks each signer for its status, and compares that with the configuration on this host's disk. */
import { hash } from "node:crypto";
import { get as httpGet, type IncomingMessage } from "node:http";
import { get as httpsGet } from "node:https";
import { setTimeout as sleep } from "node:timers/promises";
import { z } from "zod";
import { errorCode, Failure, orUndefined, toFailure } from "../../shared/failure.js";
import { readBytes, readStream } from "../../shared/files/read.js";
import { certificatesIdOf } from "../../signer/blocks/ids.js";
import { fieldOf, itemsOf } from "../../signer/blocks/read-restrictions.js";
import { blockId } from "../../signer/config/fields.js";
import { trustSha256 } from "../../signer/config/load/trust.js";
import { type Location, pathFrom } from "../../signer/config/location.js";
import { FIELDS } from "../../signer/config/schema.js";
import { readConfigText, validSettings } from "../../signer/config/settings.js";
import { valueAt } from "../../signer/config/yaml/values.js";
import { MAX_ANSWER } from "../../signer/ops/questions.js";
import { type Status, sharedSha256 } from "../../signer/ops/status-format.js";
import { MAX_CRL_BYTES } from "../../signer/pki/crl.js";
import { LISTS } from "../blocks/lists.js";
import { thisHost } from "../confirm/host.js";
import { askSigners, whereaboutsOf } from "../confirm/local-signer.js";
import { parsePart } from "../edit/parse-part.js";

export interface SignerReport {
  /** `this host`, or the URL of its ops listener. */
  signer: string;
  ok: boolean;
  /** Whether the configuration on disk is in force. */
  inForce: boolean;
  /** Why it gave no status, or why the configuration is not in force. */
  problem: { cause: string; fix: string } | null;
  status: Status | null;
}

const PATIENCE_MS = 10_000;
const RETRY_MS = 500;
const THIS_HOST = "this host";

/** What is read of a reply. A later version may add to it. */
const replyShape = z.object({
  ready: z.boolean(),
  config: z.object({ sha256: z.string().nullable(), valid: z.boolean(), trustSha256: z.string() }),
  faults: z.array(z.object({ part: z.string(), cause: z.string(), fix: z.string() })),
  audit: z.object({ healthy: z.boolean() }),
  channels: z.array(z.object({ name: z.string(), key: z.string() })),
  blocks: z.array(z.object({ id: z.string(), at: z.string(), endedBy: z.string() })).optional(),
  trials: z.array(z.string()).optional(),
  trust: z.array(z.string()),
  expiries: z.array(z.object({ what: z.string(), at: z.iso.datetime() })),
});

async function askOps(url: URL, patienceMs: number): Promise<Status | Failure> {
  const get = url.protocol === "https:" ? httpsGet : httpGet;
  const signal = AbortSignal.timeout(patienceMs);
  const checkUrl = "Check that the signer runs, and that the URL is its `ops` listener.";
  try {
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      get(new URL("/status", url), { agent: false, signal }, resolve).on("error", reject);
    });
    const text = (await readStream(response, url.origin, MAX_ANSWER)).toString();
    const reply = orUndefined(() => JSON.parse(text));
    if (response.statusCode === 200 && replyShape.safeParse(reply).success) return reply;
    if (text.startsWith("Try GET /healthz")) {
      const hint = "Upgrade it. Until then, look for the change in its audit log: `audit search --event config`.";
      return new Failure("it is a signer of an older version, which cannot confirm what it has in force", hint);
    }
    return new Failure(`its reply (HTTP ${response.statusCode}) is not a signer's status`, checkUrl);
  } catch (error) {
    return new Failure(`it does not answer (${signal.aborted ? "timed out" : errorCode(error)})`, checkUrl);
  }
}

async function askThisHost(location: Location, patienceMs: number): Promise<(Status | Failure)[]> {
  const outcomes = await askSigners(await whereaboutsOf(location), {}, performance.now() + patienceMs);
  const hint = "Start it with `line-signer serve`, or name each replica's ops listener with --ops URL.";
  if (outcomes.length === 0) return [new Failure(`no signer runs from ${location.config} here`, hint)];
  return outcomes.map((outcome) => (outcome instanceof Failure ? outcome : outcome.status));
}

type Hashes = Pick<Status["config"], "sha256" | "trustSha256" | "sharedSha256"> & {
  /** The blocks that are open on this host, and that its signer.yaml does not list. */
  unlisted: string[];
  /** Of a file that signer.yaml names. Empty if it cannot be read. */
  hashOf(file: string): string;
};

async function hashesOnDisk(location: Location, answers: (Status | Failure)[]): Promise<Hashes> {
  const text = readConfigText(location.config);
  const { blocks } = answers.length > 0 ? await thisHost(location) : { blocks: [] };
  const { value } = await parsePart(text, blocks.length > 0 ? ["tls", ...LISTS] : ["tls"]);
  const listed = new Set(LISTS.flatMap((list) => itemsOf(value, list, blockId)));
  const tls = valueAt(value, ["tls"]);
  const files = [fieldOf(tls, "clientCa", FIELDS.tls.clientCa), fieldOf(tls, "crl", FIELDS.tls.crl)].flat();
  const hashOf = (file: string): string =>
    orUndefined(() => hash("sha256", readBytes(pathFrom(location, file), MAX_CRL_BYTES))) ?? "";
  const sha256 = hash("sha256", text);
  // It takes seconds to parse a large file, so that is done only if the texts differ.
  const differs = answers.some((each) => !(each instanceof Failure) && each.config.sha256 !== sha256);
  return {
    unlisted: blocks.map(({ id }) => id).filter((id) => !listed.has(id) && !listed.has(certificatesIdOf(id))),
    hashOf,
    sha256,
    sharedSha256: differs ? await validSettings(text, location.config).then(sharedSha256, () => undefined) : undefined,
    trustSha256: trustSha256(files.filter((file) => file !== undefined).map(hashOf)),
  };
}

function whyNotInForce(
  { config, faults, blocks = [] }: Status,
  disk: Hashes | Failure | undefined,
): Failure | undefined {
  const publish = "Publish the files to it, and wait with --wait.";
  if (disk instanceof Failure) return disk;
  const hasSameRules = config.sharedSha256 !== undefined && config.sharedSha256 === disk?.sharedSha256;
  if (disk && config.sha256 !== null && config.sha256 !== disk.sha256 && !hasSameRules) {
    return new Failure(`its ${config.file} differs from the one here`, publish);
  }
  if (!config.valid) {
    const cause =
      "its signer.yaml is not valid, so it keeps the last valid rules, and applies only the changes that remove access";
    return new Failure(cause, "Fix the faults below.");
  }
  const open = new Set(blocks.map(({ id }) => id));
  const missing = disk?.unlisted.find((id) => !open.has(id));
  if (missing) {
    const hint = "Put its ID back in signer.yaml, and publish that. Or end it with `line-signer unblock ID`.";
    return new Failure(`it lacks the block ${missing}, which is open on this host and missing from signer.yaml`, hint);
  }
  if (disk && config.trustSha256 !== disk.trustSha256) {
    return new Failure("its files for tls.clientCa or tls.crl differ from the ones here", publish);
  }
  const named = Object.entries(config.messages ?? {});
  const [stale] = named.find(([file, sha256]) => disk && sha256 !== null && sha256 !== disk.hashOf(file)) ?? [];
  if (stale) return new Failure(`its ${stale} differs from the one here`, publish);
  if (faults.some(({ part }) => part === "restart")) return new Failure("a change waits for a restart", "Restart it.");
  return undefined;
}

function reportOf(signer: string, outcome: Status | Failure, disk: Hashes | Failure | undefined): SignerReport {
  const status = outcome instanceof Failure ? null : outcome;
  const failure = outcome instanceof Failure ? outcome : whyNotInForce(outcome, disk);
  const isHealthy =
    status?.ready &&
    status.faults.length === 0 &&
    status.blocksSaved !== false &&
    status.channels.every(({ key }) => key !== "untested");
  const problem = failure ? { cause: failure.message, fix: failure.hint } : null;
  return { signer, ok: !failure && isHealthy === true, inForce: !failure, problem, status };
}

/** With no location, each signer is judged by its own disk. Asks until all is well, for up to `waitSeconds`. */
export async function reportSigners(
  location: Location | undefined,
  urls: URL[],
  waitSeconds: number,
): Promise<SignerReport[]> {
  const deadline = performance.now() + waitSeconds * 1000;
  for (;;) {
    const asked = await Promise.all(urls.map(async (url) => [url.origin, await askOps(url, PATIENCE_MS)] as const));
    const local = location && urls.length === 0 ? await askThisHost(location, PATIENCE_MS) : [];
    const disk =
      location &&
      (await hashesOnDisk(
        location,
        asked.map(([, answer]) => answer),
      ).catch(toFailure));
    const reports = [
      ...local.map((outcome) => reportOf(THIS_HOST, outcome, disk)),
      ...asked.map(([name, outcome]) => reportOf(name, outcome, disk)),
    ];
    if (reports.every(({ ok }) => ok) || performance.now() >= deadline) return reports;
    await sleep(RETRY_MS);
  }
}
