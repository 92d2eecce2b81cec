/** Collects the status of this signer. */
import { hostname } from "node:os";
import { VERSION } from "../../shared/version.js";
import { blockStatuses } from "../blocks/status.js";
import type { Expiry } from "../config/load/expiries.js";
import type { Settings } from "../config/schema.js";
import type { AuditWriter } from "../log/writer.js";
import type { Signer } from "../signer.js";
import type { Health } from "./health.js";
import { currentCertificates } from "./in-use.js";
import { type ChannelStatus, type Status, sharedSha256 } from "./status-format.js";

const EXPIRIES_SHOWN = 5;

/** A bot may call just once a day, so it is normal that a certificate this brief has ended since its last call. */
const BRIEF_MS = 2 * 86_400_000;

type AnyExpiry = Omit<Expiry, "kind"> & { kind: Expiry["kind"] | "client" };

/** Of the server, the CAs, the CRLs and each client that is enabled. */
export function allExpiries({ snapshot, certificateUsage }: Signer): AnyExpiry[] {
  const expiries: AnyExpiry[] = [...snapshot.tls.expiries];
  for (const [name, client] of snapshot.settings.clients) {
    const { endsAt, used } = currentCertificates(client, certificateUsage.usage.get(name), snapshot.policy.revokedKeys);
    const lifetime = used?.lifetime ?? Infinity;
    if (client.disabled || endsAt === undefined || lifetime < BRIEF_MS) continue;
    expiries.push({ kind: "client", name, what: `the certificate of "${name}"`, at: endsAt, lifetime });
  }
  return expiries;
}

function keyState({ snapshot }: Signer, { keyFaults }: Health, channel: string): ChannelStatus["key"] {
  const keys = snapshot.channels.get(channel);
  if (!keys?.active) return keys?.hasFault ? "unavailable" : "none";
  if (!keyFaults.has(channel)) return "untested";
  return keyFaults.get(channel) ? "unavailable" : "available";
}

export function channelStatuses(signer: Signer, health: Health): ChannelStatus[] {
  const { settings, channels } = signer.snapshot;
  return [...settings.channels].map(([name, { id, disabled, webhooksDisabled }]) => {
    const keys = channels.get(name);
    const webhooks = keys?.secret !== undefined && !webhooksDisabled;
    return { name, id, disabled, kid: keys?.activeKid ?? null, key: keyState(signer, health, name), webhooks };
  });
}

/** Anyone who reaches the `ops` listener can ask for the status, and hashing every client would hold up requests. */
const sharedHashes = new WeakMap<Settings, string>();

export function collectStatus(signer: Signer, health: Health, audit: AuditWriter, file: string): Status {
  const { readSha256, mistakes, tls, written, messages } = signer.snapshot;
  if (!sharedHashes.has(written)) sharedHashes.set(written, sharedSha256(written));
  const notReady = health.notReady() ?? null;
  const soonest = allExpiries(signer).sort((a, b) => a.at - b.at);
  const trials = [...written.clients].filter(([, { gateway }]) => gateway?.trial);
  return {
    version: VERSION,
    host: hostname(),
    pid: process.pid,
    ready: notReady === null,
    notReady,
    config: {
      file,
      sha256: readSha256 ?? null,
      valid: mistakes.length === 0,
      trustSha256: tls.trustSha256,
      sharedSha256: sharedHashes.get(written),
      messages: Object.fromEntries(messages.hashes),
    },
    faults: health.faults(),
    audit: { healthy: !audit.fault, seq: audit.seq },
    channels: channelStatuses(signer, health),
    blocks: blockStatuses(signer.snapshot, signer.blocks.state.open),
    blocksSaved: signer.blocks.isSaved,
    trials: trials.map(([name]) => name),
    trialsOf: Object.fromEntries(trials.map(([name, { gateway }]) => [name, gateway?.trial])),
    gateways: signer.gateways.list(signer.snapshot, signer.now()),
    trust: tls.review.description,
    expiries: soonest
      .slice(0, EXPIRIES_SHOWN)
      .map(({ kind, name, what, at }) => ({ kind, name, what, at: new Date(at).toISOString() })),
  };
}
