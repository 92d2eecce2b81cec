/** Reads signer.yaml and every file that it names into one snapshot, or reports all that is wrong. */
import { hash } from "node:crypto";
import { accessSync, constants, existsSync, statSync } from "node:fs";
import { dirname, isAbsolute, relative, resolve } from "node:path";
import { setImmediate as yieldToRequests } from "node:timers/promises";
import { Failure, toFailure } from "../failure.js";
import { decodeExactText } from "../files/read.js";
import { Sources } from "../files/sources.js";
import { type CheckpointKey, checkpointKey } from "../keys/checkpoint-key.js";
import { Keyring } from "../keys/keyring.js";
import { parseCertificates, toBundle } from "../pki/certificates.js";
import { networkTest } from "../policy/networks.js";
import { type Channel, type Client, identityName, type Policy } from "../policy/policy.js";
import type { Findings } from "./findings.js";
import { type ChannelKeys, loadChannel } from "./load-channel.js";
import { loadTls, type Tls } from "./load-tls.js";
import type { PartialSettings, RedisSettings, Settings } from "./schema.js";
import { parseSettings } from "./settings.js";

/** How long the loading of channels may hold up requests. */
const SLICE_MS = 10;

/** Where the configuration is, and the seal key if it is not where the configuration says. */
export interface Location {
  config: string;
  seal?: string | undefined;
}

export interface Redis {
  url: string;
  password: string | undefined;
  ca: string | undefined;
}

export interface Snapshot {
  readonly sha256: string;
  readonly settings: Settings;
  readonly policy: Policy;
  readonly channels: ReadonlyMap<string, ChannelKeys>;
  readonly tls: Tls;
  readonly auditDir: string;
  readonly checkpointKey: CheckpointKey | undefined;
  readonly redis: Redis | undefined;
  readonly warnings: readonly Failure[];
  /** `file:line: field` of the fields that can only fail later, when they are put to use. */
  readonly places: Record<"listen" | "ops" | "audit", string>;
}

/** What the parts of one load share. */
export interface Loading {
  findings: Findings;
  sources: Sources;
  keyring: Keyring;
  now: number;
  /** Resolves a path of the configuration. */
  at(path: string): string;
}

export function pathFrom(location: Location, path: string): string {
  return resolve(dirname(location.config), path);
}

export function sealFileOf(location: Location, { seal }: Pick<Settings, "seal">): string | undefined {
  return location.seal ? resolve(location.seal) : seal && pathFrom(location, seal);
}

export function policyOf(settings: Settings): Policy {
  const channels = new Map<string, Channel>();
  for (const [name, { id }] of settings.channels) {
    const channel = Object.freeze({ name, id });
    channels.set(name, channel).set(id, channel);
  }
  const clients = new Map<string, Client>();
  for (const [name, client] of settings.clients) {
    const { identity, from, assertions, maxTokenTtl, rateLimit, webhookRateLimit, disabled } = client;
    clients.set(identityName(identity.kind, identity.value), {
      ...{ name, assertions, maxTokenTtl, rateLimit, webhookRateLimit, disabled },
      channels: new Set(client.channels),
      isFrom: from && networkTest(from),
    });
  }
  return { assertionTtl: settings.assertionTtl, channels, clients, revokedKeys: new Set(settings.revokedKeys) };
}

function loadRedis({ url, passwordFile, ca }: RedisSettings, { keyring, sources, at }: Loading): Redis {
  return {
    url,
    password: passwordFile && keyring.password(at(passwordFile)),
    ca: ca && toBundle(parseCertificates(sources.read(at(ca)), at(ca))),
  };
}

/** The folder need not exist yet, as long as it can be made. */
function checkWritable(folder: string): void {
  if (!existsSync(folder)) {
    checkWritable(dirname(folder));
    return;
  }
  if (!statSync(folder).isDirectory())
    throw new Failure(`${folder} is not a folder`, "Name a folder for the audit log.");
  try {
    accessSync(folder, constants.W_OK);
  } catch (error) {
    throw toFailure(error, folder);
  }
}

function warnOfExposure(sealFile: string | undefined, { findings, keyring, at }: Loading): void {
  const way = sealFile && relative(at("."), sealFile);
  if (way && !way.startsWith("..") && !isAbsolute(way)) {
    const hint =
      "A copy of this folder opens every key. Move the seal key to a systemd credential or a container secret.";
    findings.warn(["seal"], "the seal key sits beside the files that it protects", hint);
  }
  for (const file of [...keyring.plainFiles, ...(sealFile ? [sealFile] : [])]) {
    if (process.platform !== "win32" && (statSync(file, { throwIfNoEntry: false })?.mode ?? 0) & 0o004) {
      findings.warnings.push(new Failure(`every user may read ${file}`, "Run chmod o= on it."));
    }
  }
}

export interface LoadOptions {
  sources?: Sources;
  /** Stands in for the file's text, to try an edit before it is saved. */
  text?: string;
  /** Also checks what only the process that is about to serve needs. */
  toServe?: (settings: PartialSettings, findings: Findings, channels: Snapshot["channels"]) => Promise<void>;
}

/** Rejects with a Failure, or an AggregateError of them. */
export async function loadSnapshot(location: Location, options: LoadOptions = {}): Promise<Snapshot> {
  const { sources = new Sources(), toServe } = options;
  sources.reset();
  const text = options.text ?? decodeExactText(sources.read(location.config), location.config);
  const { settings, findings } = await parseSettings(text, location.config);
  const sealFile = sealFileOf(location, settings);
  const at = (path: string): string => pathFrom(location, path);
  const keyring = new Keyring(sources, sealFile);
  const loading: Loading = { findings, sources, keyring, at, now: Date.now() };

  if (sealFile) await findings.attempt(["seal"], () => keyring.seal());
  const tls = settings.tls && (await loadTls(settings.tls, loading));
  const channels = new Map<string, ChannelKeys>();
  let busySince = 0;
  for (const [name, channel] of settings.channels) {
    if (performance.now() - busySince > SLICE_MS) {
      await yieldToRequests();
      busySince = performance.now();
    }
    channels.set(name, await loadChannel(name, channel, loading));
  }
  const { audit, redis: redisSettings } = settings;
  const keyFile = audit?.checkpointKey && at(audit.checkpointKey);
  const checkpoints = await findings.attempt(["audit", "checkpointKey"], async () =>
    keyFile ? checkpointKey(await keyring.privateKey(keyFile, "checkpoint-key"), keyFile) : undefined,
  );
  const redis = await findings.attempt(["redis"], () => redisSettings && loadRedis(redisSettings, loading));
  if (toServe) {
    await findings.attempt(["audit", "dir"], () => audit && checkWritable(at(audit.dir)));
    await toServe(settings, findings, channels);
  }
  findings.throwProblems();
  warnOfExposure(sealFile, loading);

  // With no problem found, nothing was left out.
  const whole = settings as Settings;
  return Object.freeze({
    sha256: hash("sha256", text),
    settings: whole,
    policy: policyOf(whole),
    channels,
    tls: tls as Tls,
    auditDir: at(whole.audit.dir),
    checkpointKey: checkpoints,
    redis,
    warnings: findings.warnings,
    places: {
      listen: findings.place(["listen"]),
      ops: findings.place(["ops"]),
      audit: findings.place(["audit", "dir"]),
    },
  });
}
