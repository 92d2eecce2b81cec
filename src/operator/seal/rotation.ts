import { existsSync, readdirSync } from "node:fs";
import { dirname, join, sep } from "node:path";
import { readBytes } from "../../shared/files/read.js";
import { Sources } from "../../shared/files/sources.js";
import { removeTemporaryFiles, replaceFile } from "../../shared/files/write.js";
import { findSealFile, type Location, pathFrom } from "../../signer/config/location.js";
import type { Settings } from "../../signer/config/schema.js";
import { readSettings } from "../../signer/config/settings.js";
import { isSealed } from "../../signer/keys/seal.js";
import { rewriteConfig, withConfigLock } from "../edit/save.js";
import { Keyring } from "./keyring.js";

function sealableFiles({ tls, audit, redis, channels }: Settings): string[] {
  const channelFiles = [...channels.values()].flatMap(({ keys, secretFile }) => [
    secretFile,
    ...keys.map(({ file }) => file),
  ]);
  return [tls.key, tls.caKey, audit.checkpointKey, redis?.key, ...channelFiles].filter((file) => file !== undefined);
}

/** Retired keys and earlier CAs' keys are no longer named, but must not be lost with the old seal key. */
function unnamedFiles(named: string[], location: Location): string[] {
  const folders = new Set([
    ...named.map(dirname),
    ...["keys", "secrets", "tls"].map((name) => pathFrom(location, name)),
  ]);
  // The configuration's own folder may hold backups, and one outside it may be as large as /etc.
  const isSubfolder = (folder: string): boolean => folder.startsWith(pathFrom(location, ".") + sep);
  const listFiles = (folder: string): string[] =>
    readdirSync(folder, { recursive: isSubfolder(folder), encoding: "utf8" }).map((name) => join(folder, name));
  const files = [...new Set([...folders].filter(existsSync).flatMap(listFiles))];
  return files.filter((file) => file.endsWith(".jwe") && !named.includes(file));
}

function overwrite(file: string, content: string): void {
  // The temporary file of an interrupted rotation holds an old seal key, or opens with one.
  removeTemporaryFiles(file);
  replaceFile(file, content);
}

/**
 * Three steps, each of atomic writes: the seal file gains a new key, every sealed file moves to it, and the seal
 * file loses its old keys. After a crash at any point all still opens, and running it again finishes the work.
 */
export function rotateSeal(
  location: Location,
): Promise<{ sealFile: string; resealed: string[]; skipped: string[]; isNoted: boolean }> {
  return withConfigLock(location, async () => {
    // All of it must be valid: a sealed file that a mistake hid would be lost with the old seal key.
    const settings = await readSettings(location.config);
    const sealFile = findSealFile(location, settings) ?? "";
    const seal = new Keyring(new Sources(), sealFile).seal().withNewKey();
    const named = sealableFiles(settings).map((file) => pathFrom(location, file));

    const resealed = new Map<string, string>();
    const skipped: string[] = [];
    for (const file of named) {
      const bytes = readBytes(file);
      if (isSealed(bytes)) resealed.set(file, await seal.reseal(bytes, file));
    }
    for (const file of unnamedFiles(named, location)) {
      try {
        resealed.set(file, await seal.reseal(readBytes(file), file));
      } catch {
        skipped.push(file);
      }
    }

    overwrite(sealFile, seal.serialize());
    for (const [file, content] of resealed) overwrite(file, content);
    overwrite(sealFile, seal.withoutOldKeys().serialize());
    removeTemporaryFiles(location.config);
    // The rotation is done, whether or not this user may write signer.yaml.
    const isNoted = await rewriteConfig(location, async () => true, { isAlwaysNoted: true }).catch(() => false);
    return { sealFile, resealed: [...resealed.keys()], skipped, isNoted };
  });
}
