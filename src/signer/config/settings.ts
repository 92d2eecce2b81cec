/** From the text of signer.yaml to settings that agree with each other. Reads no other file. */
import { dirname, resolve } from "node:path";
import type { z } from "zod";
import { decodeLegacyText } from "../../shared/files/legacy-text.js";
import { readBytes } from "../../shared/files/read.js";
import { identityName } from "../core/policy.js";
import { Findings } from "./findings.js";
import { warnOfLoopholes } from "./loopholes.js";
import { type PartialSettings, partialSchema, type Settings, settingsSchema, TOP_FIELDS } from "./schema.js";
import { warnOfSlips } from "./slips.js";
import { outline } from "./yaml/outline.js";
import { isMapping, type ParsedYaml, type PieceCache, parseYaml, valueAt } from "./yaml/values.js";

export interface Reading {
  /** Whole only if `findings` has no problem. */
  settings: PartialSettings;
  findings: Findings;
  yaml: ParsedYaml;
}

const YAML_HINT =
  "Fix the YAML there: save it as UTF-8, indent with spaces, quote special characters, and name each field once.";

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (const [i, letter] of [...a].entries()) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min((row[j] ?? 0) + Number(letter !== b[j]), (row[j + 1] ?? 0) + 1, (next[j] ?? 0) + 1));
    }
    row = next;
  }
  return row[b.length] ?? 0;
}

function nearest(word: string, names: string[]): string | undefined {
  const distances = names.map((name) => editDistance(word.slice(0, 64).toLowerCase(), name.toLowerCase()));
  return names[distances.indexOf(Math.min(...distances))];
}

function report(issue: z.core.$ZodIssue, root: unknown, findings: Findings): void {
  if (issue.code === "unrecognized_keys") {
    for (const key of issue.keys) {
      const hint = `Did you mean "${nearest(key, issue.message.split(", "))}"? The fields here are ${issue.message}.`;
      findings.problem([...issue.path, key], "unknown field", hint);
    }
  } else {
    const cause = valueAt(root, issue.path) === undefined ? "missing" : "not valid";
    findings.problem(issue.path, cause, `Give ${issue.message}.`);
  }
}

/** Takes out the nearest field around each issue until the rest is valid, so that its files can be checked too. */
function salvage(value: unknown, firstIssues: z.core.$ZodIssue[]): PartialSettings {
  // The faulty value is still read for what it takes away, so each level is copied before a field leaves it.
  const root = isMapping(value) ? { ...value } : {};
  const copies = new Set<unknown>([root]);
  let issues = firstIssues;
  for (let round = 0; round < 8; round++) {
    const paths = issues.flatMap((issue) =>
      issue.code === "unrecognized_keys" ? issue.keys.map((key) => [...issue.path, key]) : [issue.path],
    );
    const present = paths.map((path) => {
      const end = path.findLastIndex(
        (part, at) => typeof part === "string" && valueAt(root, path.slice(0, at + 1)) !== undefined,
      );
      return path.slice(0, end + 1);
    });
    for (const path of present) {
      let parent: object = root;
      for (const part of path.slice(0, -1)) {
        const child = Reflect.get(parent, part);
        const copy = copies.has(child) ? child : Object.assign(Array.isArray(child) ? [] : {}, child);
        copies.add(copy);
        if (child !== undefined) Reflect.set(parent, part, copy);
        parent = copy;
      }
      Reflect.deleteProperty(parent, path.at(-1) ?? "");
    }
    const result = partialSchema.safeParse(root);
    if (result.success) return result.data;
    issues = result.error.issues;
  }
  return partialSchema.parse({});
}

function checkReferences({ channels, clients }: PartialSettings, channelNames: Set<string>, findings: Findings): void {
  const ids = new Map<string, string>();
  for (const [name, { id }] of channels) {
    const rival = ids.get(id) ?? (id !== name && channels.has(id) ? id : undefined);
    if (rival)
      findings.problem(
        ["channels", name, "id"],
        `also stands for channel "${rival}"`,
        "Keep one entry for each channel.",
      );
    ids.set(id, name);
  }
  const identities = new Map<string, string>();
  for (const [name, { identity, channels: granted }] of clients) {
    const rival = identities.get(identityName(identity.kind, identity.value));
    if (rival) {
      findings.problem(
        ["clients", name, "identity"],
        `client "${rival}" has the same identity`,
        "Give each client its own.",
      );
    }
    identities.set(identityName(identity.kind, identity.value), name);
    for (const [index, channel] of granted.entries()) {
      if (channelNames.has(channel)) continue;
      const guess = ids.get(channel) ?? nearest(channel, [...channelNames].slice(0, 100));
      const hint = `${guess ? `Did you mean "${guess}"? ` : ""}Grant a name under \`channels\`, or add it with \`channel add\`.`;
      findings.problem(["clients", name, "channels", index], `there is no channel "${channel}"`, hint);
    }
  }
}

/** A top-level field of the user's own may hold what aliases share, as `x-defaults: &defaults` does. */
function withoutTemplates({ value, templates }: ParsedYaml): unknown {
  if (!isMapping(value)) return value;
  const isTemplate = (name: string): boolean =>
    name.startsWith("x-") || (templates.has(name) && !TOP_FIELDS.includes(name));
  return Object.fromEntries(Object.entries(value).filter(([name]) => !isTemplate(name)));
}

/** Never throws for a mistake in the text. Each one goes to `findings`. */
export async function parseSettings(text: string, file: string, cache?: PieceCache): Promise<Reading> {
  const yaml = await parseYaml(outline(text), cache);
  const findings = new Findings(file, yaml.lineOf);
  for (const { path, line, cause } of yaml.errors) findings.brokenYaml(path, line, cause, YAML_HINT);

  const value = withoutTemplates(yaml);
  const result = settingsSchema.safeParse(value);
  const issues = result.error?.issues ?? [];
  for (const issue of issues) {
    // What seems to be missing may stand in a piece that is broken.
    const isLost = yaml.errors.length > 0 && issue.code === "invalid_type" && valueAt(value, issue.path) == null;
    if (!isLost) report(issue, value, findings);
  }
  const settings = result.data ?? salvage(value, issues);
  const brokenChannels = yaml.broken.flatMap(({ path: [section, name] }) => (section === "channels" && name) || []);
  const channelNames = new Set([...Object.keys(Object(valueAt(value, ["channels"]))), ...brokenChannels]);
  checkReferences(settings, channelNames, findings);
  const { dir, callsDir } = settings.audit ?? {};
  if (dir && callsDir && resolve(dirname(file), dir) === resolve(dirname(file), callsDir)) {
    findings.problem(["audit", "callsDir"], "this is the audit log's own folder", "Give the call log another one.");
  }
  warnOfSlips(settings, findings);
  warnOfLoopholes(settings, findings);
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
