/** The open blocks in words, for `status` and the faults. */
import type { Failure } from "../../shared/failure.js";
import type { Fault } from "../config/load/faults.js";
import type { Snapshot } from "../config/load/snapshot.js";
import type { BlockStatus } from "../ops/status-format.js";
import type { BlockRecord } from "./file.js";
import { blockOf, isNamedId } from "./ids.js";
import { namesIn } from "./narrowing.js";

const IDS_SHOWN = 3;

export function blockStatuses({ written, lacking }: Snapshot, open: BlockRecord[]): BlockStatus[] {
  const nameOf = namesIn(written);
  return open.map(({ id, name, at, user, sudoUser, host, reason }) => {
    const block = blockOf(id);
    const { kind } = block;
    const present = kind === "key" || kind === "certificates" ? undefined : nameOf(block);
    const endedBy = present ? `${kind === "client" ? "client" : "channel"} enable ${present}` : `unblock ${id}`;
    return { id, kind, name: present ?? name, at, user, sudoUser, host, reason, inFile: !lacking.has(id), endedBy };
  });
}

export function blockFaults({ lacking, written }: Snapshot, unsaved: Failure | undefined): Fault[] {
  const faults: Fault[] = [];
  if (lacking.size > 0) {
    const ids = [...lacking];
    const some =
      ids.slice(0, IDS_SHOWN).join(", ") + (ids.length > IDS_SHOWN ? `, and ${ids.length - IDS_SHOWN} more` : "");
    const lists = [...new Set(ids.map((id) => (isNamedId(id) ? "`blocked`" : "`revokedKeys`")))].join(" or ");
    const nameOf = namesIn(written);
    const needsDisabled = ids
      .map(blockOf)
      .some((block) => block.kind !== "key" && block.kind !== "certificates" && nameOf(block));
    const entry = needsDisabled ? ", and `disabled: true` in a blocked client's or channel's entry" : "";
    faults.push({
      part: "block",
      cause: `signer.yaml lacks blocks that this signer keeps in force, so a new replica would not have them: ${some}`,
      fix:
        `To keep one, put its ID back in ${lists}${entry}. Do that in git too. ` +
        "To end one, run `line-signer unblock ID`, which lists it in `unblocked`.",
    });
  }
  // Other IDs are never used twice. A key's is, when a merge brings its revocation and its earlier end together.
  const ended = new Set(written.unblocked);
  const doubtful =
    ended.size > 0 ? written.revokedKeys.find((id) => ended.has(id) && blockOf(id).kind === "key") : undefined;
  if (doubtful) {
    faults.push({
      part: "block",
      cause: `the line for ${doubtful} in \`revokedKeys\` revokes NOTHING, because \`unblocked\` has that key too`,
      fix: "Delete it from `unblocked` if the key is revoked, and otherwise from `revokedKeys`.",
    });
  }
  if (unsaved) {
    const cause = `the blocks are in force, but a restart would lose the latest: ${unsaved.message}`;
    faults.push({ part: "block", cause, fix: `${unsaved.hint} The signer tries each second.` });
  }
  return faults;
}
