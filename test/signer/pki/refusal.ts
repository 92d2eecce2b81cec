import { expect } from "vitest";
import { outcomeOf, type Reply } from "../../support/https.js";
import type { Running } from "../../support/site.js";

async function failedHandshakes(signer: Running): Promise<string[]> {
  const { text } = await signer.ops("/metrics");
  return text.split("\n").filter((line) => /^line_signer_tls_failures_total\{reason=.* [1-9]\d*$/.test(line));
}

/**
 * As `outcomeOf`, but for a connection that gave no reply, the reason that the signer counted. A dead signer counts
 * none. Make one call at a time.
 */
export async function outcomeWithReason(signer: Running, call: () => Promise<Reply>): Promise<string | undefined> {
  const before = await failedHandshakes(signer);
  const outcome = await outcomeOf(call());
  if (outcome !== "closed") return outcome;
  let changed: string[] = [];
  await expect
    .poll(async () => {
      changed = (await failedHandshakes(signer)).filter((line) => !before.includes(line));
      return changed;
    })
    .toHaveLength(1);
  return /reason="(\w+)"/.exec(changed[0])?.[1];
}
