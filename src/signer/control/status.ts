/** What a running signer tells of itself, to `status` and at `GET /status`. It holds no secret. */
import type { Fault } from "../config/load/faults.js";

export interface ChannelStatus {
  name: string;
  id: string;
  disabled: boolean;
  kid: string | null;
  /** `untested` is a key in an HSM that has not answered its first probe yet. */
  key: "available" | "unavailable" | "untested" | "none";
  webhooks: boolean;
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
  };
  faults: Fault[];
  audit: { healthy: boolean; seq: number };
  channels: ChannelStatus[];
  trust: string[];
  /** The next few, soonest first. */
  expiries: { kind: string; name: string; what: string; at: string }[];
}
