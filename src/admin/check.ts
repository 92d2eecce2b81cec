import { existsSync } from "node:fs";
import { checkWritable, connectToWriter } from "../audit/folder.js";
import { findHead } from "../audit/resume.js";
import { type LoadOptions, loadSnapshot, type Snapshot } from "../config/load.js";
import { type Location, pathFrom } from "../config/loading.js";
import { formatDuration } from "../duration.js";
import { Failure } from "../failure.js";
import { checkPorts } from "../server/ports.js";

const CLIENT_WARNING_MS = 14 * 86_400_000;

async function isBeingServed(auditDir: string): Promise<boolean> {
  const socket = await connectToWriter(auditDir).catch(() => undefined);
  socket?.destroy();
  return socket !== undefined;
}

function warningsOf({ settings, warnings, checkpointKey }: Snapshot, now: number): Failure[] {
  const all = [...warnings];
  if (!checkpointKey) {
    all.push(
      new Failure(
        "the audit log has no checkpoint key",
        "Set audit.checkpointKey, so that auditors can tell its origin.",
      ),
    );
  }
  for (const [name, { disabled, issued }] of settings.clients) {
    const left = (issued.at(-1)?.expires ?? Infinity) - now;
    if (disabled || left > CLIENT_WARNING_MS) continue;
    const when = left > 0 ? `expires in ${formatDuration(left / 1000, 2)}` : "has expired";
    all.push(
      new Failure(`the certificate of client "${name}" ${when}`, `Run: line-signer client renew ${name} --out DIR`),
    );
  }
  return all;
}

/** Validates all that `serve` would. With `onHost`, that includes ports, the audit folder and HSMs. */
export async function check(location: Location, onHost: boolean): Promise<{ snapshot: Snapshot; warnings: Failure[] }> {
  const toServe: LoadOptions["toServe"] = async ({ listen, ops, audit }, findings, channels) => {
    const auditDir = audit && pathFrom(location, audit.dir);
    const field = ["audit", "dir"];
    // A running signer holds its own ports, and has shown that it can write its log.
    const isServed = auditDir !== undefined && (await isBeingServed(auditDir));
    if (auditDir && !isServed) await findings.attempt(field, () => checkWritable(auditDir));
    const hasLog = auditDir && findings.under(field).length === 0 && existsSync(auditDir);
    if (hasLog) await findings.attempt(field, () => findHead(auditDir));
    if (!isServed) await checkPorts({ listen, ops }, findings);
    for (const [name, { keys }] of channels) {
      for (const [index, { key }] of keys.entries()) {
        await findings.attempt(["channels", name, "keys", index], () => key?.publicJwk());
      }
    }
  };
  const snapshot = await loadSnapshot(location, onHost ? { toServe } : {});
  return { snapshot, warnings: warningsOf(snapshot, Date.now()) };
}
