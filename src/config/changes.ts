/** What differs between two snapshots, in the audit log's terms. */
import { isDeepStrictEqual } from "node:util";
import type { AuditEvent } from "../audit/format.js";
import { subjectOf } from "../pki/certificates.js";
import type { Snapshot } from "./load.js";

type Kind = Extract<AuditEvent, { event: "config.changed" }>["kind"];

function factsOf({ settings, channels, tls }: Snapshot, earlier?: Snapshot): Record<Kind, Map<string, object>> {
  const { certificate, trust } = tls;
  const clients = [...settings.clients].map(
    ([name, { issued, ...rules }]) => [name, { ...rules, issued: issued.map((each) => each.keySha256) }] as const,
  );
  const keys = [...channels].map(([name, { keys, active, secret }]) => {
    const formerSecret = earlier?.channels.get(name)?.secret;
    const facts = {
      id: settings.channels.get(name)?.id,
      kids: keys.map(({ kid }) => kid ?? null),
      keys: keys.map((key) => key.name),
      activeKid: active?.kid ?? null,
      secret: secret && formerSecret && secret !== formerSecret ? "replaced" : secret !== undefined,
    };
    return [name, facts] as const;
  });
  const { assertionTtl } = settings;
  return {
    signer: new Map([
      ["signer", { assertionTtl, minVersion: settings.tls.minVersion, certificate: certificate.serialNumber }],
    ]),
    ca: new Map(trust.authorities.map((ca) => [ca.fingerprint256, { subject: subjectOf(ca) }])),
    crl: new Map(
      trust.crls.map((crl) => [crl.issuer, { thisUpdate: new Date(crl.thisUpdate), revoked: crl.serials.size }]),
    ),
    channel: new Map(keys),
    client: new Map(clients),
    revokedKey: new Map(settings.revokedKeys.map((key) => [key, {}])),
  };
}

/** With no earlier snapshot everything counts as added, so the log of each run shows all that was in force. */
export function changesBetween(earlier: Snapshot | undefined, later: Snapshot): AuditEvent[] {
  const old = earlier && factsOf(earlier);
  const changes: AuditEvent[] = [];
  for (const [kind, facts] of Object.entries(factsOf(later, earlier)) as [Kind, Map<string, object>][]) {
    for (const name of new Set([...(old?.[kind].keys() ?? []), ...facts.keys()])) {
      const [before, after] = [old?.[kind].get(name), facts.get(name)];
      if (isDeepStrictEqual(before, after)) continue;
      const change = !before ? "added" : after ? "changed" : "removed";
      const searchable = kind === "client" || kind === "channel" ? { [kind]: name } : {};
      changes.push({ event: "config.changed", kind, name, change, ...searchable, before, after });
    }
  }
  return changes;
}

/** The settings that differ from those that the signer started with, and that it takes up only at a restart. */
export function needingRestart(started: Snapshot, later: Snapshot): string[] {
  const fixed = ({ settings, auditDir, checkpointKey, redis }: Snapshot): Record<string, unknown> => ({
    listen: settings.listen,
    ops: settings.ops,
    audit: [auditDir, settings.audit.maxFileSize, settings.audit.checkpointInterval, checkpointKey?.id],
    redis,
  });
  const [before, after] = [fixed(started), fixed(later)];
  return Object.keys(before).filter((name) => !isDeepStrictEqual(before[name], after[name]));
}
