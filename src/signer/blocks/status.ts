/** The open blocks in words, for `status` and the faults. */
import type { Failure } from "../../shared/failure.js";
import type { Fault } from "../config/load/faults.js";
import type { Snapshot } from "../config/load/snapshot.js";
import type { BlockStatus } from "../ops/status-format.js";
import type { BlockRecord } from "./file.js";
import { type Block, decodeBlockId, isChannelBlock, isNamedId } from "./ids.js";
import { nameFinder } from "./narrowing.js";

const IDS_SHOWN = 3;

const disablesEntry = (block: Block): boolean => block.kind === "client" || isChannelBlock(block);

export function blockStatuses({ written, lacking }: Snapshot, open: BlockRecord[]): BlockStatus[] {
  const findName = nameFinder(written);
  return open.map(({ id, name, at, user, sudoUser, host, reason }) => {
    const block = decodeBlockId(id);
    const { kind } = block;
    const entry = disablesEntry(block) ? findName(block) : undefined;
    const endedBy = entry ? `${kind === "client" ? "client" : "channel"} enable ${entry}` : `unblock ${id}`;
    return { id, kind, name: entry ?? name, at, user, sudoUser, host, reason, inFile: !lacking.has(id), endedBy };
  });
}

function lackingFault({ lacking, written }: Snapshot): Fault | undefined {
  if (lacking.size === 0) return undefined;
  const ids = [...lacking];
  const shown = ids.slice(0, IDS_SHOWN);
  if (ids.length > IDS_SHOWN) shown.push(`and ${ids.length - IDS_SHOWN} more`);
  const lists = new Set(ids.map((id) => (isNamedId(id) ? "`blocked`" : "`revokedKeys`")));
  const hasEntry = ids.map(decodeBlockId).filter(disablesEntry).some(nameFinder(written));
  const andDisable = hasEntry ? ", and `disabled: true` in a blocked client's or channel's entry" : "";
  return {
    part: "block",
    cause: `signer.yaml lacks blocks that this signer keeps in force, so a new replica would not have them: ${shown.join(", ")}`,
    fix:
      `To keep one, put its ID back in ${[...lists].join(" or ")}${andDisable}. Do that in git too. ` +
      "Only if one was a mistake, end it with `line-signer unblock ID`. That would let a stolen key back in.",
  };
}

/** A merge can bring a key's revocation and its earlier end together. No other kind of ID is ever used twice. */
function contradictionFault({ written }: Snapshot): Fault | undefined {
  const ended = new Set(written.unblocked);
  const key = written.revokedKeys.find((id) => ended.has(id) && decodeBlockId(id).kind === "key");
  if (!key) return undefined;
  return {
    part: "block",
    cause: `the line for ${key} in \`revokedKeys\` revokes NOTHING, because \`unblocked\` has that key too`,
    fix: "Delete it from `unblocked` if the key is revoked, and otherwise from `revokedKeys`.",
  };
}

export function blockFaults(snapshot: Snapshot, unsaved: Failure | undefined): Fault[] {
  const unsavedFault: Fault | undefined = unsaved && {
    part: "block",
    cause: `the blocks are in force, but a restart would lose the latest: ${unsaved.message}`,
    fix: `${unsaved.hint} The signer tries each second.`,
  };
  return [lackingFault(snapshot), contradictionFault(snapshot), unsavedFault].filter((fault) => fault !== undefined);
}
