/** Settings as text. A report shows those of any release, and of a log that was tampered with, so they have no type. */

export function toText(value: unknown): string {
  return value instanceof Object ? JSON.stringify(value) : String(value);
}

/** Anything but a list counts as an empty one. */
export const toTexts = (value: unknown): string[] => (Array.isArray(value) ? value.map(toText) : []);

/** Anything but a mapping counts as an empty one. */
export const toFields = (value: unknown): Record<string, unknown> => (value instanceof Object ? { ...value } : {});
