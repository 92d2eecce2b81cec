import type { Command } from "commander";
import { print, printJson, readInput } from "../../shared/command/terminal.js";
import { decodeText } from "../../shared/encoding/text.js";
import { Failure, orUndefined } from "../../shared/failure.js";
import { readBytes } from "../../shared/files/read.js";
import { locateConfig } from "../../signer/config/locate.js";
import { describeReceipt, describeZone } from "../output/text.js";
import { findAssertions } from "../queries/pasted.js";
import { type Finding, type KeyFinder, type Trace, traceAll } from "../queries/trace.js";
import { LogWalk } from "../read/walk.js";
import { failOnGaps, findAuditSource } from "./options.js";

const MEANINGS: Record<Exclude<Finding, "issued">, string> = {
  altered: "It has the claims of the one above, with other bytes. It is most likely a damaged copy of that one.",
  not_genuine: "The channel's key did not sign it, so LINE refuses it. It is forged, or was damaged on its way.",
  in_a_gap: "The log has a gap at the time when it was signed, so nothing can be told. Name the archive too.",
  unverified:
    "It may be forged or damaged. To check its signature, give --signing-key with the output of `key public`.",
  unrecorded:
    "The channel's key signed it. If you have named every replica's whole log, someone else has the key: rotate it.",
};

/** The key in the given file, or else one of the configuration's, if that is at hand. */
function keyFinder(file: string | undefined, command: Command): KeyFinder {
  if (file) {
    const text = decodeText(readBytes(file));
    const jwk = orUndefined(() => JSON.parse(text));
    if (jwk?.kty !== "RSA" || !jwk.n || !jwk.e) {
      throw new Failure(`${file} is not an RSA JWK`, "Save the output of `line-signer key public` there.");
    }
    return async () => jwk;
  }
  return async (kid) => {
    const { loadWithFaults } = await import("../../signer/config/load/snapshot.js");
    const location = orUndefined(() => locateConfig(command));
    const snapshot = location && (await loadWithFaults(location).catch(() => undefined));
    const keys = [...(snapshot?.channels.values() ?? [])].flatMap((channel) => channel.keys);
    const key = keys.find((each) => each.kid === kid)?.key;
    return key?.publicJwk().then(
      (jwk) => ({ ...jwk }),
      () => undefined,
    );
  };
}

function describe({ finding, receipts }: Trace): string[] {
  const lines = receipts.flatMap(describeReceipt);
  if (finding !== "issued") return [...lines, `No record. ${MEANINGS[finding]}`];
  if (receipts.length === 1) return lines;
  return [...lines, "Equal requests within one second get the same bytes, so any of these may be the source."];
}

function printTraces(traces: Trace[]): void {
  print(...describeZone());
  for (const [index, each] of traces.entries()) {
    if (traces.length > 1) print(`Assertion ${index + 1} of ${traces.length}:`);
    print(...describe(each));
  }
}

export async function trace(
  given: string[],
  options: { json?: boolean; signingKey?: string },
  command: Command,
): Promise<void> {
  if (process.stdin.isTTY || given.some((word) => /^eyJ[\w-]+\./.test(word))) {
    command.error("error: give the assertion on standard input: audit trace < FILE");
  }
  const all = findAssertions(decodeText((await readInput(undefined)).bytes));
  if (all.length === 0) {
    const hint =
      "Give the text on standard input: audit trace < FILE. An access token cannot be traced: see `audit exposure`.";
    throw new Failure("standard input holds no whole assertion", hint);
  }
  const source = await findAuditSource(given, command);
  const traces = await traceAll(all, new LogWalk(source.audit, source), keyFinder(options.signingKey, command));
  // The first one's fields also stand at the top, where version 0.1 had them.
  if (options.json) printJson({ ...traces[0], assertions: traces });
  else printTraces(traces);

  const failures: Failure[] = [];
  for (const [index, { finding }] of traces.entries()) {
    if (finding === "issued") continue;
    const which = traces.length > 1 ? `assertion ${index + 1}` : "that assertion";
    const hint = options.json ? MEANINGS[finding] : "The answer says what that means.";
    failures.push(new Failure(`this log has no record of ${which}`, hint));
  }
  if (failures.length > 0) throw new AggregateError(failures);
  const gaps = new Map(traces.flatMap((each) => each.gaps).map((gap) => [gap.folder + gap.cause, gap]));
  failOnGaps([...gaps.values()]);
}
