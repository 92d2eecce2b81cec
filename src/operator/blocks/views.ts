/**
 * Looks up what is to be blocked, in two views: the running signer's and signer.yaml's. While the file is not valid, a
 * name can stand for another bot in each, and then both are blocked.
 */
import { hash } from "node:crypto";
import { Failure, orUndefined, toFailure } from "../../shared/failure.js";
import { collectFacts, type Facts, type Subject } from "../../signer/blocks/facts.js";
import { readBlocks } from "../../signer/blocks/file.js";
import { activeBlockIds } from "../../signer/blocks/narrowing.js";
import { readField } from "../../signer/blocks/read-restrictions.js";
import { FIELDS } from "../../signer/config/schema.js";
import { parseSettings, type Reading, readConfigText } from "../../signer/config/settings.js";
import { entriesOf, valueAt } from "../../signer/config/yaml/values.js";
import { readUsage } from "../../signer/ops/in-use.js";
import { askSigners } from "../confirm/control-socket.js";
import type { LocalSigners } from "../confirm/find-signers.js";
import type { NamedBlock } from "./lists.js";

/** For each step that waits for the signer. A frozen one must not hold up the edit for long. */
export const SIGNER_TIMEOUT_MS = 2000;

export interface View extends Facts {
  /** The open blocks that this host remembers. */
  remembered: NamedBlock[];
}

/** Each entry of a section by its name, also one that the settings lack because it has a mistake. */
function readEntries({ value, broken }: Reading["yaml"], section: string): [string, unknown][] {
  const entries = entriesOf(valueAt(value, [section]));
  for (const { path } of broken) {
    if (path[0] === section && path[1]) entries.push([path[1], {}]);
  }
  return entries;
}

async function fileView(config: string, text: string, auditDir: string | undefined, subject: Subject): Promise<View> {
  const { settings, yaml } = await parseSettings(text, config);
  const stored = auditDir ? orUndefined(() => readBlocks(auditDir)) : undefined;
  const remembered = stored?.open ?? [];
  const rememberedIds = remembered.map(({ id }) => id);
  const host = {
    usage: auditDir ? readUsage(auditDir) : new Map(),
    open: activeBlockIds(settings, rememberedIds),
    endedKeys: stored?.endedKeys ?? [],
  };
  const clients = new Map(readEntries(yaml, "clients"));
  const channels = readEntries(yaml, "channels");
  return {
    ...collectFacts(settings, subject, host),
    identity: readField(clients.get(subject.client ?? ""), "identity", FIELDS.client.identity),
    clients: [...clients.keys()],
    channels: channels.map(([name, entry]) => ({ name, id: readField(entry, "id", FIELDS.channel.id) })),
    remembered,
  };
}

/**
 * Yields each running signer's view first, so that the caller can block at once: a large file takes seconds to parse.
 * The file's view follows, unless a signer has that very file in force.
 */
export async function* lookUp(config: string, signers: LocalSigners, subject: Subject): AsyncGenerator<View> {
  const { answers } = await askSigners(signers, { subject }, performance.now() + SIGNER_TIMEOUT_MS);
  for (const { facts, status } of answers) {
    if (facts) yield { ...facts, remembered: status.blocks ?? [] };
  }
  const viewedConfigs = answers.filter(({ facts }) => facts).map(({ status }) => status.config);

  let text: string;
  try {
    text = readConfigText(config);
  } catch (error) {
    if (viewedConfigs.length > 0) return;
    const { message, hint } = toFailure(error);
    throw new Failure(
      `nothing was blocked, since no signer answers and ${message}`,
      `Check --config or LINE_SIGNER_CONFIG. ${hint}`,
    );
  }
  const fileSha256 = hash("sha256", text);
  const isInForce = viewedConfigs.some(({ valid, sha256 }) => valid && sha256 === fileSha256);
  if (!isInForce) yield await fileView(config, text, signers.auditDir, subject);
}
