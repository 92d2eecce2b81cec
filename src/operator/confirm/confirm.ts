/** Asks the signer on this host whether a change is in force. */
import { hash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { Failure, orUndefined } from "../../shared/failure.js";
import type { Fault } from "../../signer/config/load/faults.js";
import type { Location } from "../../signer/config/location.js";
import { readConfigText } from "../../signer/config/settings.js";
import type { Answer, Denial } from "../../signer/ops/questions.js";
import type { Status } from "../../signer/ops/status-format.js";
import { askSigners, Final, whereaboutsOf } from "./local-signer.js";

const CONFIRMATION_MS = 10_000;
const RETRY_MS = 100;
const SEE_STATUS = "Run `line-signer status`.";

/** What must be true of a signer that has the change in force. With nothing set, it has this file, and that is valid. */
export interface Expectation {
  /** It holds also while signer.yaml is not valid. */
  denial?: Denial | undefined;
  /** IDs that must be open. They hold whatever signer.yaml says. */
  blocks?: string[] | undefined;
  /** A part whose files must all have loaded. */
  sound?: Pick<Fault, "part" | "channel"> | "all" | undefined;
  signing?: { channel: string; kid: string } | undefined;
}

function whyNotRead({ config, faults }: Status, sha256: string | undefined): Failure | undefined {
  if (config.sha256 === null)
    return new Final(`the signer cannot read its configuration: ${faults[0]?.cause}`, SEE_STATUS);
  if (config.sha256 !== sha256) return new Failure(`the signer has other content in its ${config.file}`, SEE_STATUS);
  return undefined;
}

function whyNotLoaded({ config, faults, channels }: Status, { sound, signing }: Expectation): Failure | undefined {
  if (!config.valid) {
    return new Final("it waits until signer.yaml is valid", "`line-signer check` shows what to fix.");
  }
  const fault =
    sound && faults.find(({ part, channel }) => sound === "all" || (part === sound.part && channel === sound.channel));
  if (fault) return new Final(`the signer has a fault: ${fault.cause}`, fault.fix);
  if (!signing) return undefined;
  const { kid, key } = channels.find(({ name }) => name === signing.channel) ?? {};
  if (key === "untested") return new Failure("the key has not answered yet", SEE_STATUS);
  return kid === signing.kid && key === "available"
    ? undefined
    : new Final("the signer cannot sign with that key", SEE_STATUS);
}

/** Undefined if the change is in force. */
function objection(
  { status, isDenied }: Answer,
  expected: Expectation,
  sha256: string | undefined,
): Failure | undefined {
  const { denial, blocks = [] } = expected;
  const unread = whyNotRead(status, sha256);
  if (blocks.length > 0 && status.blocks) {
    const open = new Set(status.blocks.map(({ id }) => id));
    const hint = "Run the command as root, or as the signer's user.";
    if (!blocks.every((id) => open.has(id))) return unread ?? new Final("the signer has not taken the block", hint);
  } else if (unread) {
    return unread;
  }
  if (denial?.webhooks && !status.blocks) {
    return new Final("the signer is of version 0.2, and goes on verifying webhooks", "Upgrade it.");
  }
  const hasNewRules = denial?.clients?.some(
    ({ gateway }) => gateway?.links || gateway?.approved || gateway?.maxOffline,
  );
  if (hasNewRules && !status.trials) {
    return new Final("the signer is of version 0.2, which knows no links, approved or maxOffline", "Upgrade it.");
  }
  if (!denial) return whyNotLoaded(status, expected);
  if (isDenied) return undefined;
  if (status.config.valid)
    return unread ?? new Final("the signer has read the file, and still grants this", SEE_STATUS);
  return new Final("the signer keeps its last valid settings, and cannot match this change to them", SEE_STATUS);
}

/** Gives the status of each signer here, once all have the change in force. Throws why not. */
export async function confirm(location: Location, expected: Expectation): Promise<Status[]> {
  const deadline = performance.now() + CONFIRMATION_MS;
  for (;;) {
    const outcomes = await askSigners(await whereaboutsOf(location), { denial: expected.denial }, deadline);
    const sha256 = orUndefined(() => hash("sha256", readConfigText(location.config)));
    const failure = outcomes
      .map((each) => (each instanceof Failure ? each : objection(each, expected, sha256)))
      .find(Boolean);
    if (!failure) return outcomes.flatMap((outcome) => (outcome instanceof Failure ? [] : outcome.status));
    if (failure instanceof Final || performance.now() + 5 * RETRY_MS > deadline) throw failure;
    await sleep(RETRY_MS);
  }
}
