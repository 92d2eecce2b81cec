/** How commands take turns at signer.yaml, and save it without losing anyone's change. */
import { realpathSync } from "node:fs";
import { dirname } from "node:path";
import { Failure } from "../../shared/failure.js";
import { decodeLegacyText, encodeLegacyText } from "../../shared/files/legacy-text.js";
import { lockFolder } from "../../shared/files/lock.js";
import { MAX_FILE_BYTES, readBytes } from "../../shared/files/read.js";
import { ChangedMeanwhile } from "../../shared/files/write.js";
import { withoutNotes } from "../../signer/config/journal.js";
import type { Location } from "../../signer/config/location.js";
import { valueAt } from "../../signer/config/yaml/values.js";
import { withNotes } from "./notes.js";
import { parsePart } from "./parse-part.js";
import { Transaction } from "./transaction.js";
import { YamlEditor } from "./yaml-editor.js";

const LOCK_PATIENCE_MS = 30_000;
const URGENT_PATIENCE_MS = 1000;
const URGENT_TRIES = 5;

/**
 * Runs `work` while no other command changes the configuration or its files. Urgent work does not wait for a slow
 * command, such as one that makes a key in an HSM. That one then finds the file changed, and saves nothing.
 */
export async function withConfigLock<T>(location: Location, work: () => Promise<T>, isUrgent = false): Promise<T> {
  const folder = dirname(realpathSync(location.config));
  const lock = await lockFolder(folder, "config", isUrgent ? URGENT_PATIENCE_MS : LOCK_PATIENCE_MS);
  if (!lock && !isUrgent) {
    throw new Failure(`another command is still editing ${location.config}`, "Try again when it has finished.");
  }
  try {
    return await work();
  } finally {
    lock?.release();
  }
}

async function wantsNotes(text: string): Promise<boolean> {
  if (!text.includes("notes")) return true;
  const { value } = await parsePart(text, ["notes"]);
  return valueAt(value, ["notes"]) !== false;
}

/** Saves what `change` does to the text and to other files: all of it, or nothing. No change gets no note, unless asked. */
export function rewriteConfig<T>(
  { config, author }: Location,
  change: (editor: YamlEditor, text: string, files: Transaction) => Promise<T>,
  { isAlwaysNoted = false }: { isAlwaysNoted?: boolean } = {},
): Promise<T> {
  return Transaction.run(async (files) => {
    const bytes = readBytes(config);
    const text = decodeLegacyText(bytes, config);
    const editor = new YamlEditor(withoutNotes(text));
    const result = await change(editor, text, files);
    if (!isAlwaysNoted && files.isEmpty && editor.text() === withoutNotes(text)) return result;
    const noted = withNotes(text, editor.text(), (await wantsNotes(text)) ? author : undefined);
    const edited = bytes.includes("\r\n") ? noted.replaceAll("\n", "\r\n") : noted;
    const content = encodeLegacyText(edited);
    if (content.length > MAX_FILE_BYTES) {
      const hint = "Make it smaller: remove unused clients, or split the channels among several signers.";
      throw new Failure(`${config} would grow past ${MAX_FILE_BYTES / 2 ** 20} MiB, which no signer reads`, hint);
    }
    files.replace(config, content, bytes);
    return result;
  });
}

/** An edit that must work on the worst day. If someone saves the file meanwhile, it is made again on top of theirs. */
export function rewriteUrgently<T>(
  location: Location,
  change: (editor: YamlEditor, text: string) => Promise<T>,
): Promise<T> {
  const work = async (): Promise<T> => {
    for (let tries = 1; ; tries++) {
      try {
        return await rewriteConfig(location, change);
      } catch (error) {
        if (!(error instanceof ChangedMeanwhile) || tries === URGENT_TRIES) throw error;
      }
    }
  };
  return withConfigLock(location, work, true);
}
