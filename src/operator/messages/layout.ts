/** JSON laid out for a reviewer: what fits on a line stays on one, and no character is invisible. */
import { isObject, type Json } from "../../messages/json.js";

const WIDTH = 120;
/** With U+FFFD, which makes a file look as if it were not UTF-8. */
const HIDDEN = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}\uFFFD]/gu;

function spell(character: string): string {
  return character.replace(/./gs, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

const quote = (value: Json): string => JSON.stringify(value).replace(HIDDEN, spell);

/** Each item or field, with what is written before it. */
function listMembers(value: Json): [label: string, member: Json][] {
  if (Array.isArray(value)) return value.map((item) => ["", item]);
  return isObject(value) ? Object.entries(value).map(([key, field]) => [`${quote(key)}: `, field]) : [];
}

function toOneLine(value: Json): string {
  const members = listMembers(value).map(([label, member]) => label + toOneLine(member));
  if (members.length === 0) return quote(value);
  return Array.isArray(value) ? `[${members.join(", ")}]` : `{ ${members.join(", ")} }`;
}

export function layOut(value: Json, indent = "", label = ""): string {
  const line = indent + label + toOneLine(value);
  const members = listMembers(value);
  if (line.length < WIDTH || members.length === 0) return line;
  const [open, close] = Array.isArray(value) ? "[]" : "{}";
  const inner = members.map(([innerLabel, member]) => layOut(member, `${indent}  `, innerLabel));
  return `${indent}${label}${open}\n${inner.join(",\n")}\n${indent}${close}`;
}
