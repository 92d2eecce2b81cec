/** What is left of settings that are not valid. With that, their files can be checked too, and a command can go on. */
import { setImmediate as yieldToRequests } from "node:timers/promises";
import type { z } from "zod";
import { type PartialSettings, partialSchema } from "./schema.js";
import { isMapping, type Path, valueAt } from "./yaml/values.js";

/** Taking out a field can spoil its parent, so each round may reach one level further up. */
const MAX_ROUNDS = 8;

function faultyPaths(issue: z.core.$ZodIssue): Path[] {
  return issue.code === "unrecognized_keys" ? issue.keys.map((key) => [...issue.path, key]) : [issue.path];
}

/** The innermost field on the path that is there. An item of a list is no field: the whole list goes. */
function nearestField(root: unknown, path: Path): Path {
  for (let length = path.length; length > 0; length--) {
    const field = path.slice(0, length);
    if (typeof field.at(-1) === "string" && valueAt(root, field) !== undefined) return field;
  }
  return [];
}

function removeField(root: unknown, field: Path): void {
  const parent = valueAt(root, field.slice(0, -1));
  if (isMapping(parent)) delete parent[String(field.at(-1))];
}

/** Takes out the nearest field around each issue until the rest is valid. `value` stays as it is. */
export async function salvage(value: unknown, firstIssues: z.core.$ZodIssue[]): Promise<PartialSettings> {
  const root = isMapping(value) ? structuredClone(value) : {};
  let issues = firstIssues;
  for (let round = 0; round < MAX_ROUNDS; round++) {
    const fields = issues.flatMap(faultyPaths).map((path) => nearestField(root, path));
    for (const field of fields) removeField(root, field);
    await yieldToRequests();
    const result = partialSchema.safeParse(root);
    if (result.success) return result.data;
    issues = result.error.issues;
  }
  return partialSchema.parse({});
}
