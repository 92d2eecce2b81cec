/** Keeps a change of `approved` from stopping messages that it was not asked to stop. */
import { Failure } from "../../shared/failure.js";
import { Sources } from "../../shared/files/sources.js";
import { Findings, type Problem } from "../../signer/config/findings.js";
import type { ClientSettings } from "../../signer/config/schema.js";
import type { Edit } from "../edit/edit.js";
import { type GatewayChanges, listApprovedFiles } from "./gateway-fields.js";

/** Loads one client's files as a signer does. No other client's files count towards its size limit. */
async function tryFiles(
  edit: Edit,
  name: string,
  client: ClientSettings,
): Promise<{ unloaded: string[]; problems: Problem[] }> {
  const { loadMessages } = await import("../../signer/config/load/messages.js");
  const findings = new Findings(edit.location.config);
  const settings = { ...edit.settings, clients: new Map([[name, client]]) };
  const { byClient } = await loadMessages(settings, { findings, sources: new Sources(), at: (path) => edit.at(path) });
  const loaded = Object.keys(byClient.get(name)?.messages ?? {});
  const files = Object.values(client.gateway?.approved ?? {}).flatMap((paths = []) => paths);
  return { unloaded: files.filter((file) => !loaded.includes(file)), problems: findings.problems };
}

/** Throws unless each file loads that `wanted` names, and each other one of the client's that loaded before. */
export async function requireApprovalsLoad(
  edit: Edit,
  name: string,
  wanted: GatewayChanges,
  after: ClientSettings,
): Promise<void> {
  if (!wanted.approved) return;
  const named = listApprovedFiles(wanted);
  const before = edit.settings.clients.get(name);
  const unloadedBefore = before ? (await tryFiles(edit, name, before)).unloaded : [];
  const { unloaded, problems } = await tryFiles(edit, name, after);
  if (unloaded.every((file) => unloadedBefore.includes(file) && !named.includes(file))) return;
  throw new AggregateError(
    problems.map(({ reason, hint }) => new Failure(`nothing was saved, because with this change ${reason}`, hint)),
  );
}
