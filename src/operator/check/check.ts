import { existsSync } from "node:fs";
import { formatDuration } from "../../shared/duration.js";
import { Failure } from "../../shared/failure.js";
import { readBlocks } from "../../signer/blocks/file.js";
import type { Findings } from "../../signer/config/findings.js";
import { type LoadOptions, loadSnapshot, type Snapshot, withBlocks } from "../../signer/config/load/snapshot.js";
import { callsDirOf, type Location, pathFrom } from "../../signer/config/location.js";
import type { PartialSettings } from "../../signer/config/schema.js";
import { checkWritable } from "../../signer/log/folder.js";
import { findHead } from "../../signer/log/resume.js";
import { certificateExpiry, currentCertificates, type Usage } from "../../signer/ops/in-use.js";
import { connectToWriter } from "../confirm/holder.js";
import { activeBlocksOnHost, readHostMemory } from "../confirm/host.js";
import { checkPorts } from "./ports.js";

const CLIENT_WARNING_MS = 14 * 86_400_000;

async function isBeingServed(auditDir: string): Promise<boolean> {
  const socket = await connectToWriter(auditDir).catch(() => undefined);
  socket?.destroy();
  return socket !== undefined;
}

function collectWarnings(
  { settings, policy, warnings, checkpointKey, lacking }: Snapshot,
  usage: Usage,
  now: number,
): Failure[] {
  const all = [...warnings];
  if (lacking.size > 0) {
    const hint = "A signer here keeps them in force. `line-signer status` shows them, and how to keep or end each.";
    all.push(new Failure(`signer.yaml lacks ${lacking.size} of the blocks that are open on this host`, hint));
  }
  if (!checkpointKey) {
    all.push(
      new Failure(
        "the audit log has no checkpoint key",
        "Set audit.checkpointKey, so that auditors can tell its origin.",
      ),
    );
  }
  for (const [name, client] of settings.clients) {
    const { latest, endsAt = Infinity } = currentCertificates(client, usage.get(name), policy.revokedKeys);
    const left = endsAt - now;
    // A certificate from an outside PKI may be meant to last an hour.
    if (client.disabled || !latest || left > CLIENT_WARNING_MS) continue;
    const when = left > 0 ? `expires in ${formatDuration(left / 1000, 2)}` : "has expired";
    const hint =
      certificateExpiry(latest) > endsAt
        ? "It was renewed, but the bot still uses the earlier certificate. Install the new files."
        : `Run: line-signer client renew ${name} --out DIR`;
    all.push(new Failure(`the certificate of client "${name}" ${when}`, hint));
  }
  return all;
}

/** A running signer holds its own ports, and has shown that it can write its logs. */
async function checkHost(location: Location, settings: PartialSettings, findings: Findings): Promise<void> {
  const { listen, ops, audit, clients } = settings;
  if (!audit) return checkPorts({ listen, ops }, findings);
  const auditDir = pathFrom(location, audit.dir);
  const field = ["audit", "dir"];
  const isServed = await isBeingServed(auditDir);
  if (!isServed) await findings.tryAt(field, () => checkWritable(auditDir));
  const hasLog = findings.under(field).length === 0 && existsSync(auditDir);
  if (hasLog) await findings.tryAt(field, () => findHead(auditDir));
  if (isServed) return;
  if (hasLog) await findings.tryAt(field, () => readBlocks(auditDir));
  if ([...clients.values()].some(({ gateway }) => gateway?.record)) {
    const callsField = audit.callsDir ? ["audit", "callsDir"] : field;
    await findings.tryAt(callsField, () => checkWritable(callsDirOf(location, audit)));
  }
  await checkPorts({ listen, ops }, findings);
}

/** A key in an HSM is reached only when it is first used. */
async function checkKeys(channels: Snapshot["channels"], findings: Findings): Promise<void> {
  for (const [name, { keys }] of channels) {
    for (const [index, { key }] of keys.entries()) {
      await findings.tryAt(["channels", name, "keys", index], () => key?.publicJwk());
    }
  }
}

/** Validates all that `serve` would. With `onHost`, that includes ports, the audit folder and HSMs. */
export async function check(location: Location, onHost: boolean): Promise<{ snapshot: Snapshot; warnings: Failure[] }> {
  const toServe: LoadOptions["toServe"] = async (settings, findings, channels) => {
    await checkHost(location, settings, findings);
    await checkKeys(channels, findings);
  };
  const loaded = await loadSnapshot(location, onHost ? { toServe } : {});
  const host = await readHostMemory(location);
  const snapshot = withBlocks(loaded, activeBlocksOnHost(host, loaded.written));
  return { snapshot, warnings: collectWarnings(snapshot, host.usage, Date.now()) };
}
