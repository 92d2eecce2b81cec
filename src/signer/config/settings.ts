/** From the text of signer.yaml to settings that agree with each other. Reads no other file. */
import { dirname, resolve } from "node:path";
import { setImmediate as yieldToRequests } from "node:timers/promises";
import type { z } from "zod";
import { decodeLegacyText } from "../../shared/files/legacy-text.js";
import { readBytes } from "../../shared/files/read.js";
import { identityName } from "../core/policy.js";
import { loadEntryLists } from "./entry-lists.js";
import { Findings } from "./findings.js";
import { salvage } from "./salvage.js";
import { type PartialSettings, type Settings, settingsSchema, TOP_FIELDS } from "./schema.js";
import { warnOfSlips } from "./slips.js";
import { findLine, parseYaml } from "./yaml/parse.js";
import type { ParsedYaml } from "./yaml/read.js";
import { entriesOf, isMapping, valueAt } from "./yaml/values.js";

export interface Reading {
  /** Whole only if `findings` has no problem. */
  settings: PartialSettings;
  findings: Findings;
  yaml: ParsedYaml;
}

const YAML_HINT =
  "Fix the YAML there: save it as UTF-8, indent with spaces, quote special characters, and name each field once.";

/** Levenshtein's: the letters to replace, remove or add to get from one word to the other. */
function editDistance(from: string, to: string): number {
  let above = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (let i = 0; i < from.length; i++) {
    const row = [i + 1];
    for (let j = 0; j < to.length; j++) {
      const replaced = (above[j] ?? 0) + (from[i] === to[j] ? 0 : 1);
      const removed = (above[j + 1] ?? 0) + 1;
      const added = (row[j] ?? 0) + 1;
      row.push(Math.min(replaced, removed, added));
    }
    above = row;
  }
  return above[to.length] ?? 0;
}

function nearestName(word: string, names: string[]): string | undefined {
  const distances = names.map((name) => editDistance(word.slice(0, 64).toLowerCase(), name.toLowerCase()));
  return names[distances.indexOf(Math.min(...distances))];
}

function reportIssue(issue: z.core.$ZodIssue, root: unknown, findings: Findings): void {
  if (issue.code === "unrecognized_keys") {
    for (const key of issue.keys) {
      const hint = `Did you mean "${nearestName(key, issue.message.split(", "))}"? The fields here are ${issue.message}.`;
      findings.problem([...issue.path, key], "unknown field", hint);
    }
  } else {
    const cause = valueAt(root, issue.path) === undefined ? "missing" : "not valid";
    findings.problem(issue.path, cause, `Give ${issue.message}.`);
  }
}

function checkChannelIds({ channels }: PartialSettings, findings: Findings): void {
  const namesById = new Map<string, string>();
  for (const [name, { id }] of channels) {
    // A request may give a channel's name or its ID, so an ID must not be another channel's name either.
    const isOthersName = id !== name && channels.has(id);
    const other = namesById.get(id) ?? (isOthersName ? id : undefined);
    if (other) {
      findings.problem(
        ["channels", name, "id"],
        `also stands for channel "${other}"`,
        "Keep one entry for each channel.",
      );
    }
    namesById.set(id, name);
  }
}

function checkIdentities({ clients }: PartialSettings, findings: Findings): void {
  const namesByIdentity = new Map<string, string>();
  for (const [name, client] of clients) {
    const identity = identityName(client.identity.kind, client.identity.value);
    const other = namesByIdentity.get(identity);
    if (other) {
      findings.problem(
        ["clients", name, "identity"],
        `client "${other}" has the same identity`,
        "Give each client its own.",
      );
    }
    namesByIdentity.set(identity, name);
  }
}

/** A channel whose entry has a mistake is not in the settings, and a grant of it is no further mistake. */
function checkGrants({ channels, clients }: PartialSettings, yaml: ParsedYaml, findings: Findings): void {
  const names = new Set(entriesOf(valueAt(yaml.value, ["channels"])).map(([name]) => name));
  for (const {
    path: [section, name],
  } of yaml.broken) {
    if (section === "channels" && name) names.add(name);
  }
  const namesById = new Map([...channels].map(([name, { id }]) => [id, name]));
  for (const [name, client] of clients) {
    for (const [index, channel] of client.channels.entries()) {
      if (names.has(channel)) continue;
      const guess = namesById.get(channel) ?? nearestName(channel, [...names].slice(0, 100));
      const hint = `${guess ? `Did you mean "${guess}"? ` : ""}Grant a name under \`channels\`, or add it with \`channel add\`.`;
      findings.problem(["clients", name, "channels", index], `there is no channel "${channel}"`, hint);
    }
  }
}

function checkLogFolders({ audit }: PartialSettings, folder: string, findings: Findings): void {
  if (audit?.callsDir && resolve(folder, audit.dir) === resolve(folder, audit.callsDir)) {
    findings.problem(["audit", "callsDir"], "this is the audit log's own folder", "Give the call log another one.");
  }
}

/** A top-level field of the user's own may hold what aliases share, as `x-defaults: &defaults` does. */
function withoutTemplates({ value, templates }: ParsedYaml): unknown {
  if (!isMapping(value)) return value;
  const isTemplate = (name: string): boolean =>
    name.startsWith("x-") || (templates.has(name) && !TOP_FIELDS.includes(name));
  return Object.fromEntries(Object.entries(value).filter(([name]) => !isTemplate(name)));
}

function hasRule(value: unknown, rule: string): boolean {
  const clients = entriesOf(valueAt(value, ["clients"]));
  return clients.some(([, client]) => valueAt(client, ["gateway", rule]) !== undefined);
}

async function applySchema(yaml: ParsedYaml, findings: Findings): Promise<PartialSettings> {
  const value = withoutTemplates(yaml);
  if (hasRule(value, "links") || hasRule(value, "contacts")) await findings.tryAt(["clients"], loadEntryLists);
  // With thousands of clients, each step takes a good part of a second.
  await yieldToRequests();
  const result = settingsSchema.safeParse(value);
  await yieldToRequests();
  if (result.success) return result.data;
  for (const issue of result.error.issues) {
    // What seems to be missing may stand in a piece that is broken.
    const isLost = yaml.errors.length > 0 && issue.code === "invalid_type" && valueAt(value, issue.path) == null;
    if (!isLost) reportIssue(issue, value, findings);
  }
  return salvage(value, result.error.issues);
}

/** Never throws for a mistake in the text. Each one goes to `findings`. */
export async function parseSettings(text: string, file: string): Promise<Reading> {
  const yaml = await parseYaml(text);
  const findings = new Findings(file, (path) => findLine(yaml, path));
  for (const { path, line, cause } of yaml.errors) findings.brokenYaml(path, line, cause, YAML_HINT);
  const settings = await applySchema(yaml, findings);
  checkChannelIds(settings, findings);
  checkIdentities(settings, findings);
  checkGrants(settings, yaml, findings);
  checkLogFolders(settings, dirname(file), findings);
  if ([...settings.clients.values()].some(({ gateway }) => gateway)) {
    const code = await findings.tryAt(["clients"], () => import("./loopholes.js"));
    code?.warnOfLoopholes(settings, findings);
  }
  warnOfSlips(settings, findings);
  return { settings, findings, yaml };
}

export async function validSettings(text: string, file: string): Promise<Settings> {
  const { settings, findings } = await parseSettings(text, file);
  findings.throwProblems();
  return settings as Settings;
}

export function readConfigText(file: string): string {
  return decodeLegacyText(readBytes(file), file);
}

/** For commands that need neither keys nor certificates. */
export async function readSettings(file: string): Promise<Settings> {
  return validSettings(readConfigText(file), file);
}
