/** Asks the signer on this host whether a change is in force. */
import { hash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { Failure, orUndefined } from "../../shared/failure.js";
import type { Fault } from "../../signer/config/load/faults.js";
import type { Location } from "../../signer/config/location.js";
import { readConfigText } from "../../signer/config/settings.js";
import type { Answer, Denial } from "../../signer/ops/questions.js";
import type { Status } from "../../signer/ops/status-format.js";
import { askSigners, PermanentFailure } from "./control-socket.js";
import { findSigners } from "./find-signers.js";

const CONFIRMATION_MS = 10_000;
const RETRY_MS = 100;
/** A try with less time than this would end in "does not answer", and hide the real cause. */
const MIN_TRY_MS = 500;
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

function whyNotRead({ config, faults }: Status, fileSha256: string | undefined): Failure | undefined {
  if (config.sha256 === null) {
    return new PermanentFailure(`the signer cannot read its configuration: ${faults[0]?.cause}`, SEE_STATUS);
  }
  if (config.sha256 !== fileSha256)
    return new Failure(`the signer has other content in its ${config.file}`, SEE_STATUS);
  return undefined;
}

function whyNotLoaded({ config, faults, channels }: Status, { sound, signing }: Expectation): Failure | undefined {
  if (!config.valid) {
    return new PermanentFailure("it waits until signer.yaml is valid", "`line-signer check` shows what to fix.");
  }
  const fault =
    sound && faults.find(({ part, channel }) => sound === "all" || (part === sound.part && channel === sound.channel));
  if (fault) return new PermanentFailure(`the signer has a fault: ${fault.cause}`, fault.fix);
  if (!signing) return undefined;
  const { kid, key } = channels.find(({ name }) => name === signing.channel) ?? {};
  if (key === "untested") return new Failure("the key has not answered yet", SEE_STATUS);
  if (kid === signing.kid && key === "available") return undefined;
  return new PermanentFailure("the signer cannot sign with that key", SEE_STATUS);
}

/**
 * An older signer ignores the parts of a denial that it does not know. The status of version 0.2 has no `blocks` and no
 * `trials`, and that of 0.3.0 no `trialsOf`.
 */
function whyTooOld({ blocks, trials, trialsOf }: Status, { webhooks, clients = [] }: Denial): Failure | undefined {
  const knowsBlocks = blocks !== undefined;
  const knowsMessageRules = trials !== undefined;
  if (webhooks && !knowsBlocks) {
    return new PermanentFailure("the signer is of version 0.2, and goes on verifying webhooks", "Upgrade it.");
  }
  const hasLaterRules = clients.some(({ gateway }) => gateway?.links || gateway?.approved || gateway?.maxOffline);
  if (hasLaterRules && !knowsMessageRules) {
    return new PermanentFailure(
      "the signer is of version 0.2, which knows no links, approved or maxOffline",
      "Upgrade it.",
    );
  }
  if (!trialsOf && clients.some(({ gateway }) => gateway?.contacts || Array.isArray(gateway?.trial))) {
    return new PermanentFailure("the signer is too old for contacts, or for a trial of single rules", "Upgrade it.");
  }
  return undefined;
}

/** Undefined if this signer has the change in force. */
function whyNotInForce(
  { status, isDenied }: Answer,
  expected: Expectation,
  fileSha256: string | undefined,
): Failure | undefined {
  const { denial, blocks = [] } = expected;
  const notRead = whyNotRead(status, fileSha256);
  // An open block holds whatever the signer has read. Any other change is only in the file.
  if (blocks.length > 0 && status.blocks) {
    const open = new Set(status.blocks.map(({ id }) => id));
    if (!blocks.every((id) => open.has(id))) {
      const hint = "Run the command as root, or as the signer's user.";
      return notRead ?? new PermanentFailure("the signer has not taken the block", hint);
    }
  } else if (notRead) {
    return notRead;
  }
  if (!denial) return whyNotLoaded(status, expected);

  const tooOld = whyTooOld(status, denial);
  if (tooOld) return tooOld;
  if (isDenied) return undefined;
  if (status.config.valid) {
    return notRead ?? new PermanentFailure("the signer has read the file, and still grants this", SEE_STATUS);
  }
  return new PermanentFailure(
    "the signer keeps its last valid settings, and cannot match this change to them",
    SEE_STATUS,
  );
}

/** Gives the status of each signer here, once all have the change in force. Empty if none runs. Throws why not. */
export async function confirm(location: Location, expected: Expectation): Promise<Status[]> {
  const deadline = performance.now() + CONFIRMATION_MS;
  for (;;) {
    const { answers, failures } = await askSigners(await findSigners(location), { denial: expected.denial }, deadline);
    const fileSha256 = orUndefined(() => hash("sha256", readConfigText(location.config)));
    const objections = answers.map((answer) => whyNotInForce(answer, expected, fileSha256));
    const failure = [...failures, ...objections].find((each) => each !== undefined);
    if (!failure) return answers.map(({ status }) => status);
    if (failure instanceof PermanentFailure || deadline - performance.now() < MIN_TRY_MS) throw failure;
    await sleep(RETRY_MS);
  }
}
