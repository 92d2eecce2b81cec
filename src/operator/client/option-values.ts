/** The options whose values also stand in signer.yaml. */
import { type Command, InvalidArgumentError, Option } from "commander";
import type { z } from "zod";
import { durationOption, repeatable } from "../../shared/command/terminal.js";
import { gatewayEntry, limitEntry, sha256, trialName, windows } from "../../signer/config/fields.js";
import { TRIAL_NAMES } from "../../signer/config/trial.js";
import { contact, link } from "../edit/entry-fields.js";
import type { FieldChange } from "./changes.js";
import type { GatewayChanges } from "./gateway-fields.js";

/** A URL may hold a comma too, so only one before a scheme or a host parts two links. */
const COMMA_BEFORE_LINK = /,\s*(?=[a-z][\w+.-]*[:.])/i;
/** The second comma in `push=600/1m,20000/1d,reply=60/1m`. */
const COMMA_BEFORE_LIMIT = /,(?=[^,]*=)/;

export function hashesOption(text: string, earlier: string[] = []): string[] {
  const { data } = sha256.safeParse(text);
  if (!data) throw new InvalidArgumentError("Give the 64 hex digits from `client list --json` or the audit log.");
  return [...earlier, data];
}

function allowOption(text: string, earlier: string[] = []): string[] {
  const entries = text.split(",").filter((entry) => entry.trim() !== "");
  const { data, error } = gatewayEntry.array().safeParse(entries);
  if (!data) throw new InvalidArgumentError(`Give ${error.issues[0]?.message}.`);
  return [...new Set([...earlier, ...data])];
}

/** The parser for `--links` or `--contacts`. `any` removes the rule, and `none` lists nothing. */
function entriesOption(entry: z.ZodType<string>, separator: RegExp) {
  return (text: string, earlier: string[] | "any" | undefined): string[] | "any" => {
    if (text === "any" && !earlier) return text;
    if (earlier === "any") throw new InvalidArgumentError("Give any alone.");
    const { data, error } = entry.array().safeParse(text === "none" ? [] : text.split(separator));
    if (!data) throw new InvalidArgumentError(`Give ${error.issues[0]?.message}.`);
    return [...new Set([...(earlier ?? []), ...data])];
  };
}

function trialOfOption(text: string, earlier: string[] = []): string[] {
  const { data } = trialName.array().safeParse(text === "none" ? [] : text.split(","));
  if (!data) throw new InvalidArgumentError(`Give some of ${TRIAL_NAMES.join(", ")}; or none.`);
  return [...new Set([...earlier, ...data])];
}

function approvedOption(text: string, earlier: GatewayChanges["approved"] = {}): GatewayChanges["approved"] {
  const [, group = "", files] = /^(reply|push|multicast|broadcast)=(.+)$/.exec(text) ?? [];
  if (!files || earlier[group]) {
    throw new InvalidArgumentError("Give reply, push, multicast or broadcast once, as in push=receipt.json,otp.json.");
  }
  if (files === "any") return { ...earlier, [group]: files };
  return { ...earlier, [group]: files === "none" ? [] : files.split(",") };
}

function limitsOption(text: string, earlier: GatewayChanges["limits"] = {}): GatewayChanges["limits"] {
  const limits = { ...earlier };
  for (const part of text === "none" ? [] : text.split(COMMA_BEFORE_LIMIT)) {
    const [, name = "", given = ""] = /^([^=]*)=(.*)$/.exec(part) ?? [];
    const entry = limitEntry.safeParse(name.trim()).data;
    if (!entry) throw new InvalidArgumentError("Give a group, a call or recipients, as in push=600/1m,20000/1d.");
    const all = [...(limits[entry] ?? []), ...given.split(",").map((each) => each.trim())];
    const { error } = windows.safeParse(all);
    if (error) throw new InvalidArgumentError(`Give ${error.issues[0]?.message}.`);
    limits[entry] = all;
  }
  return limits;
}

/** Each takes the place of what the client has. */
export function withGatewayOptions(command: Command): Command {
  return command
    .option(
      "--allow <group,...>",
      "all the calls that its gateway passes on (at first: reply,profile,content)",
      allowOption,
    )
    .option(
      "--links <url,...>",
      "all the links that its messages may have; or none; or any",
      entriesOption(link, COMMA_BEFORE_LINK),
    )
    .option(
      "--contacts <tel:number,@id,...>",
      "all the phone numbers and LINE IDs that its text may show; or none; or any",
      entriesOption(contact, /,/),
    )
    .option(
      "--approved <group=file,...>",
      "all the messages that a group may send, in files beside signer.yaml; or GROUP=any; repeatable",
      repeatable(approvedOption),
    )
    .option("--trial", "send what --links, --contacts and --approved would refuse, and report it")
    .addOption(
      new Option("--trial-of <rule,...>", "the same for only these: links, contacts, approved or approved.GROUP")
        .argParser(trialOfOption)
        .conflicts("trial"),
    )
    .option("--no-trial", "enforce all of them")
    .option("--record", "have the signer record each call and webhook first; with no record, nothing passes")
    .option("--no-record", "stop recording")
    .option(
      "--limits <group=count/window,...>",
      "all its limits, such as push=600/1m,20000/1d or recipients=5000/1h; or none; repeatable",
      repeatable(limitsOption),
    )
    .option("--max-offline <duration>", "how long its gateway sends while no signer answers; or none", (text) =>
      text === "none" ? text : durationOption(text),
    );
}

export function describeChanges(name: string, changes: FieldChange[]): string {
  const words = (value: unknown): string => (Array.isArray(value) ? `[${value.join(", ")}]` : String(value));
  if (changes.length === 0) return `"${name}" has these settings already.`;
  const parts = changes.map(({ field, before, after }) => `${field} was ${words(before)}, and is now ${words(after)}`);
  return `${name}: ${parts.join("; ")}.`;
}
