/** From the text of signer.yaml to settings that agree with each other. Reads no other file. */
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import type { z } from "zod";
import { Failure } from "../failure.js";
import { decodeExactText, readBytes } from "../files/read.js";
import { identityName } from "../policy/policy.js";
import { Findings } from "./findings.js";
import { type PartialSettings, partialSchema, type Settings, settingsSchema } from "./schema.js";
import { type ParsedYaml, type Path, parseYaml } from "./yaml.js";

const THREAD_ABOVE_CHARACTERS = 64 * 1024;
const THREAD_HEAP_MB = 512;

async function parseLargeYaml(text: string): Promise<ParsedYaml> {
  const thread = new Worker(new URL("./yaml-thread.js", import.meta.url), {
    workerData: text,
    resourceLimits: { maxOldGenerationSizeMb: THREAD_HEAP_MB },
  });
  const tooBig = { line: 1, cause: `the YAML needs over ${THREAD_HEAP_MB} MB to parse` };
  const [parsed] = await once(thread, "message").catch(() => [{ lines: new Map(), errors: [tooBig] }]);
  return parsed;
}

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

function valueAt(root: unknown, path: Path): unknown {
  return path.reduce((value, part) => (value as Record<PropertyKey, unknown> | undefined)?.[part], root);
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
function salvage(root: unknown): PartialSettings {
  for (let round = 0; round < 8; round++) {
    const result = partialSchema.safeParse(root);
    if (result.success) return result.data;
    const paths = result.error.issues.flatMap((issue) =>
      issue.code === "unrecognized_keys" ? issue.keys.map((key) => [...issue.path, key]) : [issue.path],
    );
    const present = paths.map((path) => {
      const end = path.findLastIndex(
        (part, at) => typeof part === "string" && valueAt(root, path.slice(0, at + 1)) !== undefined,
      );
      return path.slice(0, end + 1);
    });
    for (const path of present) {
      const parent = valueAt(root, path.slice(0, -1));
      if (parent instanceof Object) Reflect.deleteProperty(parent, path.at(-1) ?? "");
    }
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

/** Throws for broken YAML. Other problems go to `findings`, and `settings` is whole only if there are none. */
export async function parseSettings(
  text: string,
  file: string,
): Promise<{ settings: PartialSettings; findings: Findings }> {
  const { value, lines, errors } = text.length > THREAD_ABOVE_CHARACTERS ? await parseLargeYaml(text) : parseYaml(text);
  const hint =
    "Mend the YAML there: indent with spaces, quote values with special characters, and name each field once.";
  if (errors.length > 0)
    throw new AggregateError(errors.map(({ line, cause }) => new Failure(`${file}:${line}: ${cause}`, hint)));

  const findings = new Findings(file, lines);
  const channelNames = new Set(Object.keys(Object(valueAt(value, ["channels"]))));
  const result = settingsSchema.safeParse(value);
  for (const issue of result.error?.issues ?? []) report(issue, value, findings);
  const settings = result.data ?? salvage(value);
  checkReferences(settings, channelNames, findings);
  return { settings, findings };
}

export async function validSettings(text: string, file: string): Promise<Settings> {
  const { settings, findings } = await parseSettings(text, file);
  findings.throwProblems();
  return settings as Settings;
}

/** For commands that need neither keys nor certificates. */
export function readSettings(file: string): Promise<Settings> {
  return validSettings(decodeExactText(readBytes(file), file), file);
}
