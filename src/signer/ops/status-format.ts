/** What a running signer tells of itself, to `status` and at `GET /status`. It holds no secret. */
import { hash } from "node:crypto";
import type { BlockRecord } from "../blocks/file.js";
import type { Block } from "../blocks/ids.js";
import type { Fault } from "../config/load/faults.js";
import type { Settings } from "../config/schema.js";

export interface ChannelStatus {
  name: string;
  id: string;
  disabled: boolean;
  kid: string | null;
  /** `untested` is a key in an HSM that has not answered its first probe yet. */
  key: "available" | "unavailable" | "untested" | "none";
  webhooks: boolean;
}

export interface BlockStatus extends Omit<BlockRecord, "isUnrecorded"> {
  kind: Block["kind"];
  /** False if signer.yaml lacks it. */
  inFile: boolean;
  /** The words after `line-signer` that end it. */
  endedBy: string;
}

export interface GatewayStatus {
  client: string;
  address: string;
  /** The gateway's own word, which nothing proves. */
  version: string;
  lastContact: string;
  /** False once it has fallen silent: it has stopped, is cut off, or asks another replica. */
  active: boolean;
  /** The fields of its client's `gateway` that it does not know. With any, it sends nothing. */
  tooOldFor: string[];
  /** Its client has `login`, which it does not know. It passes the other calls. */
  refusesLogin?: boolean | undefined;
}

export interface Status {
  version: string;
  host: string;
  pid: number;
  ready: boolean;
  notReady: string | null;
  config: {
    file: string;
    /** Of signer.yaml as it was last read. Null if it could not be read. */
    sha256: string | null;
    /** If false, the last valid policy is in force, less what this file takes away. */
    valid: boolean;
    /** Of the files in `tls.clientCa` and `tls.crl`, as they were last read. */
    trustSha256: string;
    /** See `sharedSha256`. Version 0.2 gives none. */
    sharedSha256?: string | undefined;
    /** The SHA-256 of each file of approved messages, or null if it did not load. Version 0.2 gives none. */
    messages?: Record<string, string | null> | undefined;
  };
  faults: Fault[];
  audit: { healthy: boolean; seq: number };
  channels: ChannelStatus[];
  /** Version 0.2 keeps no blocks, and gives neither of these. */
  blocks?: BlockStatus[] | undefined;
  /** Whether they would all outlast a restart. */
  blocksSaved?: boolean | undefined;
  /** The clients whose message rules are on trial. Version 0.2 gives none. */
  trials?: string[] | undefined;
  /** For each of those, true or the rules. Versions up to 0.3.0 give none, and try all rules at once. */
  trialsOf?: Record<string, boolean | string[] | undefined> | undefined;
  /** Those heard from in the last day, since this signer started. Versions up to 0.3.0 give none. */
  gateways?: GatewayStatus[] | undefined;
  trust: string[];
  /** The next few, soonest first. */
  expiries: { kind: string; name: string; what: string; at: string }[];
}

/** Of the settings that replicas must share, which are all but `revision`, `listen`, `ops` and the audit folders. */
export function sharedSha256(settings: Settings): string {
  const shared = {
    ...settings,
    listen: undefined,
    ops: undefined,
    revision: undefined,
    audit: { ...settings.audit, dir: undefined, callsDir: undefined },
  };
  return hash("sha256", JSON.stringify({ ...shared, channels: [...shared.channels], clients: [...shared.clients] }));
}
