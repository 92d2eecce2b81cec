/** Reads the call logs once, and finds what they lack: by their own chains, and by the heads that the audit logs noted. */

import type { AuditRecord } from "../../signer/log/format.js";
import type { Gap } from "./coverage.js";
import { type Chain, type Source, walkChains } from "./logs.js";
import type { Replay, Replica } from "./replay.js";
import type { Verdict } from "./verify.js";

export interface CallLogs {
  verdict: Verdict;
  /** At any time. */
  gaps: Gap[];
  /** The heads that the user gave, and that neither log has. Each is a gap too. */
  lackedHeads: string[];
}

/** A head that no call log has leaves the time from the head before it to the one after it unknown. */
function missingHeads({ chain: { folder }, anchors }: Replica, found: Map<string, Chain | undefined>): Gap[] {
  const cause = "its call log lacks this time: it was not named, or files were removed or changed";
  const gaps: Gap[] = [];
  let open: Gap | undefined;
  for (const [index, { time, head }] of anchors.entries()) {
    const chain = found.get(head);
    const before = anchors[index - 1]?.time ?? time;
    if (!chain && !open) {
      open = { folder, from: before, to: null, cause };
      gaps.push(open);
    } else if (chain && open) {
      const begins = chain.start.record.time;
      open.to = begins >= before && begins < time ? begins : time;
      open = undefined;
    }
  }
  return gaps;
}

export function readCalls(
  source: Source,
  { replicas, lackedHeads: notInAudit }: Replay,
  onRecord: (record: AuditRecord) => void,
): CallLogs {
  const found = new Map<string, Chain | undefined>();
  for (const { anchors } of replicas) for (const { head } of anchors) found.set(head, undefined);
  const {
    verdict,
    coverage,
    chains,
    lackedHeads: notInCalls,
  } = walkChains(source.calls, source, (record, chain) => {
    if (found.has(chain.last.hash)) found.set(chain.last.hash, chain);
    onRecord(record);
  });
  const anchored = new Set(found.values());
  const strays = chains
    .filter((chain) => !anchored.has(chain))
    .map(({ folder, start, last }): Gap => {
      const cause = "no audit log that was named belongs to this call log, so it may be incomplete";
      return { folder, from: start.record.time, to: last.record.time, cause };
    });
  const lackedHeads = [...notInAudit].filter((head) => notInCalls.has(head));
  const cuts = lackedHeads.map(
    (head): Gap => ({ folder: "the log", from: null, to: null, cause: `no line has the hash ${head}` }),
  );
  const gaps = [...coverage.gaps(), ...replicas.flatMap((each) => missingHeads(each, found)), ...strays, ...cuts];
  return { verdict: withHeads(verdict, []), gaps, lackedHeads };
}

/** A head may be of either log, so neither verdict can say alone that one is missing. */
export function withHeads({ chains }: Verdict, missingHeads: string[]): Verdict {
  return { ok: missingHeads.length === 0 && chains.every(({ problem }) => !problem), chains, missingHeads };
}
