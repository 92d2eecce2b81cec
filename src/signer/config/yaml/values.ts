/** The plain values that YAML gives, and the paths into them. */

export type Path = readonly PropertyKey[];

export interface YamlError {
  path: Path;
  line: number;
  cause: string;
}

export const isMapping = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** Empty for anything but a mapping. */
export const entriesOf = (value: unknown): [string, unknown][] => (isMapping(value) ? Object.entries(value) : []);

/** Undefined if the path leads nowhere. */
export function valueAt(root: unknown, path: Path): unknown {
  let value = root;
  for (const part of path) {
    if (!(value instanceof Object) || !Object.hasOwn(value, part)) return undefined;
    value = Reflect.get(value, part);
  }
  return value;
}

/** A path as the key of a Map. No valid name is longer than what it keeps of each part. */
export const pathKey = (path: Path): string => path.map((part) => `/${String(part).slice(0, 64)}`).join("");
