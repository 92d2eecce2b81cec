import { type Command, InvalidArgumentError } from "commander";
import { blockId } from "../../signer/config/fields.js";
import { addChangingCommand } from "../command.js";
import { carryOut } from "../confirm/carry-out.js";
import { type EndedBlocks, unblock } from "./enabling.js";
import { describeBlock } from "./lists.js";

/** A block that was made in one replica's pod, and never saved, is known to that replica alone. */
export function nothingToEnd(name: string, { ended, wasDisabled }: EndedBlocks): string[] {
  if (ended.length > 0 || wasDisabled) return [];
  return [`no block of "${name}" is known here. If \`status\` shows one on a replica, run \`line-signer unblock ID\`.`];
}

function idArgument(text: string, earlier: string[] = []): string[] {
  const { data } = blockId.safeParse(text);
  if (!data) throw new InvalidArgumentError("Give a block's whole ID, as `line-signer status` shows it.");
  return [...earlier, data];
}

export function register(program: Command): void {
  addChangingCommand(program, "unblock", "end a block, such as that of a key that was revoked by mistake")
    .argument("<id...>", "from `status`", idArgument)
    .action((ids: string[], _: unknown, command: Command) =>
      carryOut(command, async (location) => {
        const blocks = await unblock(location, ids);
        const notOpen = blocks.filter(({ wasOpen }) => !wasOpen);
        return {
          data: { unblocked: blocks.map(({ id }) => id) },
          saved: blocks.map((block) => `Listed ${block.id} in \`unblocked\`: ${describeBlock(block)}.`),
          warnings: notOpen.map(({ id }) => `${id} is not open here. Unless a replica has it, check the ID.`),
          next: ["`line-signer status` shows the blocks that are still open."],
        };
      }),
    );
}
