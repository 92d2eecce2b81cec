/** signer.yaml and its message files alone, as a pull request has them. It reads no key and no certificate. */
import { resolve } from "node:path";
import { Sources } from "../../shared/files/sources.js";
import type { Findings } from "../../signer/config/findings.js";
import { loadMessages, type MessageFiles } from "../../signer/config/load/messages.js";
import type { Settings } from "../../signer/config/schema.js";
import { parseSettings } from "../../signer/config/settings.js";

export interface Draft {
  settings: Settings;
  messages: MessageFiles;
  /** It may still have problems with message files. */
  findings: Findings;
}

/** Paths in the text are relative to `folder`. Rejects, with every problem, if the text itself is not valid. */
export async function loadDraft(text: string, name: string, folder: string): Promise<Draft> {
  const { settings, findings } = await parseSettings(text, name);
  const isValid = findings.problems.length === 0;
  const messages = await loadMessages(settings, {
    findings,
    sources: new Sources(),
    at: (path) => resolve(folder, path),
  });
  if (!isValid) findings.throwProblems();
  return { settings: settings as Settings, messages, findings };
}
