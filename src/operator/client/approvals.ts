/** Keeps a change of `approved` from stopping messages that it was not asked to stop. */
import { Failure } from "../../shared/failure.js";
import { Sources } from "../../shared/files/sources.js";
import { Findings, type Problem } from "../../signer/config/findings.js";
import { loadMessages } from "../../signer/config/load/messages.js";
import type { ClientSettings } from "../../signer/config/schema.js";
import type { Edit } from "../edit/edit.js";

/** Each as `group=file`. */
function listApprovals(client: ClientSettings | undefined): string[] {
  const groups = Object.entries(client?.gateway?.approved ?? {});
  return groups.flatMap(([group, files = []]) => files.map((file) => `${group}=${file}`));
}

/** Loads one client's files as a signer does. No other client's files count towards its size limit. */
async function findProblems(edit: Edit, name: string, client: ClientSettings): Promise<Problem[]> {
  const findings = new Findings(edit.location.config);
  const settings = { ...edit.settings, clients: new Map([[name, client]]) };
  await loadMessages(settings, { findings, sources: new Sources(), at: (path) => edit.at(path) });
  return findings.problems;
}

/**
 * Throws if one of the client's files would stop loading. To add a file, all of them must load: a running signer keeps
 * the last good content of a broken one, and that takes up room which cannot be measured here.
 */
export async function requireApprovalsLoad(edit: Edit, name: string, after: ClientSettings): Promise<void> {
  const before = edit.settings.clients.get(name);
  const earlier = listApprovals(before);
  const addsFile = listApprovals(after).some((each) => !earlier.includes(each));
  const tolerated = before && !addsFile ? await findProblems(edit, name, before) : [];
  const problems = await findProblems(edit, name, after);
  const added = problems.filter(({ reason }) => !tolerated.some((each) => each.reason === reason));
  if (added.length === 0) return;
  throw new AggregateError(
    added.map(({ reason, hint }) => new Failure(`nothing was saved, because with this change ${reason}`, hint)),
  );
}
