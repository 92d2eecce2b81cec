/** Loads every file that the settings name. A file that does not load is noted, and stops nothing else. */
import { statSync } from "node:fs";
import { isAbsolute, relative } from "node:path";
import { setImmediate as yieldToRequests } from "node:timers/promises";
import { Failure, orUndefined } from "../../../shared/failure.js";
import type { Sources } from "../../../shared/files/sources.js";
import { type CheckpointKey, checkpointKey } from "../../keys/checkpoint-key.js";
import { Keyring } from "../../keys/keyring.js";
import type { Findings } from "../findings.js";
import { findSealFile, type Location, pathFrom } from "../location.js";
import type { PartialSettings } from "../schema.js";
import { type ChannelKeys, loadChannel } from "./channel.js";
import type { Loading } from "./loading.js";
import type { MessageFiles } from "./messages.js";
import type { Redis } from "./redis.js";
import { loadTls, type Tls } from "./tls.js";
import type { TrustSettings } from "./trust.js";

/** How long the loading of channels may hold up requests. */
const SLICE_MS = 10;

export interface Files {
  /** Undefined only if the settings have no `tls`. */
  readonly tls: Tls | undefined;
  readonly channels: ReadonlyMap<string, ChannelKeys>;
  readonly messages: MessageFiles;
  readonly checkpointKey: CheckpointKey | undefined;
  /** Undefined too while its files have never loaded. */
  readonly redis: Redis | undefined;
}

async function loadChannels(settings: PartialSettings, loading: Loading): Promise<Map<string, ChannelKeys>> {
  const channels = new Map<string, ChannelKeys>();
  let busySince = 0;
  for (const [name, channel] of settings.channels) {
    if (performance.now() - busySince > SLICE_MS) {
      await yieldToRequests();
      busySince = performance.now();
    }
    channels.set(name, await loadChannel(name, channel, loading));
  }
  return channels;
}

function loadCheckpointKey(file: string, { findings, keyring, sources }: Loading): Promise<CheckpointKey | undefined> {
  const open = async (): Promise<CheckpointKey> =>
    checkpointKey(await keyring.privateKey(file, "checkpoint-key"), file);
  return sources.orLastGood(["checkpoint key", file], () => findings.tryAt(["audit", "checkpointKey"], open));
}

/** Code that fails to load, as when the package was replaced, is a fault like a file's. The rest of a reload applies. */
async function loadRedisIfSet({ redis }: PartialSettings, loading: Loading): Promise<Redis | undefined> {
  if (!redis) return undefined;
  const code = await loading.findings.tryAt(["redis"], () => import("./redis.js"));
  return code?.loadRedis(redis, loading);
}

async function loadMessagesIfSet(settings: PartialSettings, loading: Loading): Promise<MessageFiles> {
  const isSet = [...settings.clients.values()].some(({ gateway }) => gateway?.approved);
  const code = isSet && (await loading.findings.tryAt(["clients"], () => import("./messages.js")));
  return code ? code.loadMessages(settings, loading) : { hashes: new Map(), byClient: new Map() };
}

function isInside(folder: string, file: string): boolean {
  const path = relative(folder, file);
  return path !== "" && !path.startsWith("..") && !isAbsolute(path);
}

function isWorldReadable(file: string): boolean {
  const mode = orUndefined(() => statSync(file).mode) ?? 0;
  return process.platform !== "win32" && (mode & 0o004) !== 0;
}

function warnOfExposure(sealFile: string | undefined, { findings, keyring, at }: Loading): void {
  if (sealFile && isInside(at("."), sealFile)) {
    const hint =
      "A copy of this folder opens every key. Move the seal key to a systemd credential or a container secret.";
    findings.warn(["seal"], "the seal key sits beside the files that it protects", hint);
  }
  for (const file of [...keyring.plainFiles, ...(sealFile ? [sealFile] : [])]) {
    if (isWorldReadable(file)) {
      findings.warnings.push(new Failure(`every user may read ${file}`, "Run chmod o= on it."));
    }
  }
}

export async function loadFiles(
  location: Location,
  settings: PartialSettings,
  { findings, sources, otherTrusts = [] }: { findings: Findings; sources: Sources; otherTrusts?: TrustSettings[] },
): Promise<Files> {
  const sealFile = findSealFile(location, settings);
  const at = (path: string): string => pathFrom(location, path);
  const keyring = new Keyring(sources, sealFile);
  const loading: Loading = { findings, sources, keyring, at, now: Date.now() };

  if (sealFile) await findings.tryAt(["seal"], () => keyring.seal());
  const tls = settings.tls && (await loadTls(settings.tls, otherTrusts, loading));
  const channels = await loadChannels(settings, loading);
  const keyFile = settings.audit?.checkpointKey;
  const checkpoints = keyFile ? await loadCheckpointKey(at(keyFile), loading) : undefined;
  const redis = await loadRedisIfSet(settings, loading);
  const messages = await loadMessagesIfSet(settings, loading);
  warnOfExposure(sealFile, loading);
  return { tls, channels, messages, checkpointKey: checkpoints, redis };
}
