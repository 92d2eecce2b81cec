import { existsSync } from "node:fs";
import { formatDuration } from "../../shared/duration.js";
import { Failure } from "../../shared/failure.js";
import { readBlocks } from "../../signer/blocks/file.js";
import { checkPorts } from "../../signer/config/load/ports.js";
import { type LoadOptions, loadSnapshot, type Snapshot, withBlocks } from "../../signer/config/load/snapshot.js";
import { callsDirOf, type Location, pathFrom } from "../../signer/config/location.js";
import { checkWritable, connectToWriter } from "../../signer/log/folder.js";
import { findHead } from "../../signer/log/resume.js";
import { certificatesOf, expiryOf, type Usage } from "../../signer/ops/in-use.js";
import { blocksOn, thisHost } from "../confirm/host.js";

const CLIENT_WARNING_MS = 14 * 86_400_000;

async function isBeingServed(auditDir: string): Promise<boolean> {
  const socket = await connectToWriter(auditDir).catch(() => undefined);
  socket?.destroy();
  return socket !== undefined;
}

function warningsOf(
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
    const { latest, endsAt = Infinity } = certificatesOf(client, usage.get(name), policy.revokedKeys);
    const left = endsAt - now;
    // A certificate from an outside PKI may be meant to last an hour.
    if (client.disabled || !latest || left > CLIENT_WARNING_MS) continue;
    const when = left > 0 ? `expires in ${formatDuration(left / 1000, 2)}` : "has expired";
    const hint =
      expiryOf(latest) > endsAt
        ? "It was renewed, but the bot still uses the earlier certificate. Install the new files."
        : `Run: line-signer client renew ${name} --out DIR`;
    all.push(new Failure(`the certificate of client "${name}" ${when}`, hint));
  }
  return all;
}

/** Validates all that `serve` would. With `onHost`, that includes ports, the audit folder and HSMs. */
export async function check(location: Location, onHost: boolean): Promise<{ snapshot: Snapshot; warnings: Failure[] }> {
  const toServe: LoadOptions["toServe"] = async ({ listen, ops, audit, clients }, findings, channels) => {
    const auditDir = audit && pathFrom(location, audit.dir);
    const field = ["audit", "dir"];
    // A running signer holds its own ports, and has shown that it can write its log.
    const isServed = auditDir !== undefined && (await isBeingServed(auditDir));
    if (auditDir && !isServed) await findings.tryAt(field, () => checkWritable(auditDir));
    const hasLog = auditDir && findings.under(field).length === 0 && existsSync(auditDir);
    if (hasLog) await findings.tryAt(field, () => findHead(auditDir));
    if (hasLog && !isServed) await findings.tryAt(field, () => readBlocks(auditDir));
    if (audit && !isServed && [...clients.values()].some(({ gateway }) => gateway?.record)) {
      await findings.tryAt(audit.callsDir ? ["audit", "callsDir"] : field, () =>
        checkWritable(callsDirOf(location, audit)),
      );
    }
    if (!isServed) await checkPorts({ listen, ops }, findings);
    for (const [name, { keys }] of channels) {
      for (const [index, { key }] of keys.entries()) {
        await findings.tryAt(["channels", name, "keys", index], () => key?.publicJwk());
      }
    }
  };
  const loaded = await loadSnapshot(location, onHost ? { toServe } : {});
  const host = await thisHost(location);
  const snapshot = withBlocks(loaded, blocksOn(host, loaded.written));
  return { snapshot, warnings: warningsOf(snapshot, host.usage, Date.now()) };
}
