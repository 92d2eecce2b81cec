/**
 * Whether some approved messages approve anything that others do not. It compares their structure, so it may report a gain
 * for one thing written in two ways, and never misses one.
 */
import type { ApprovedMessage } from "./approved.js";
import type { Part } from "./blanks.js";
import { type Item, listAll, type Pattern, type Repeat } from "./pattern.js";

const ABSENT: Pattern = { kind: "fixed", value: null };

function coversPart(outer: Part, inner: Part | undefined): boolean {
  if (outer.kind === "oneof" && inner?.kind === "oneof")
    return inner.options.every((each) => outer.options.includes(each));
  if (inner && "most" in outer && "most" in inner) {
    const isNoWider = inner.kind === outer.kind || (inner.kind === "words" && outer.kind === "text");
    return isNoWider && inner.most <= outer.most;
  }
  return outer.written === inner?.written;
}

const toRepeat = (item: Item): Repeat =>
  item.kind === "repeat" ? item : { kind: "repeat", min: 1, max: 1, items: [item] };

function coversItem(outer: Item, inner: Item): boolean {
  if (outer.kind !== "repeat" && inner.kind !== "repeat") return covers(outer, inner);
  const wide = toRepeat(outer);
  const narrow = toRepeat(inner);
  return wide.min <= narrow.min && narrow.max <= wide.max && coversItems(wide.items, narrow.items);
}

/** Pairs the items off in their order. An item of `outers` that may be absent needs no partner. */
function coversItems(outers: Item[], inners: Item[]): boolean {
  let paired = 0;
  for (const outer of outers) {
    const inner = inners[paired];
    if (inner && coversItem(outer, inner)) paired++;
    else if (toRepeat(outer).min > 0) return false;
  }
  return paired === inners.length;
}

function covers(outer: Pattern, inner: Pattern): boolean {
  if (inner.kind === "oneOf") return inner.options.every((option) => covers(outer, option));
  switch (outer.kind) {
    case "oneOf":
      return outer.options.some((option) => covers(option, inner));
    case "fixed":
      return inner.kind === "fixed" && inner.value === outer.value;
    case "number":
      if (inner.kind === "number") return outer.min <= inner.min && inner.max <= outer.max;
      return (
        inner.kind === "fixed" &&
        typeof inner.value === "number" &&
        outer.min <= inner.value &&
        inner.value <= outer.max
      );
    case "text":
      if (inner.kind !== "text" || inner.parts.length !== outer.parts.length) return false;
      return outer.parts.every((part, index) => coversPart(part, inner.parts[index]));
    case "list":
      return inner.kind === "list" && coversItems(outer.items, inner.items);
    case "object": {
      if (inner.kind !== "object") return false;
      const keys = new Set([...outer.fields.keys(), ...inner.fields.keys()]);
      return [...keys].every((key) => covers(outer.fields.get(key) ?? ABSENT, inner.fields.get(key) ?? ABSENT));
    }
  }
}

/** A link over several spans is refused where the message has choices. */
const coversMessage = (outer: ApprovedMessage, inner: ApprovedMessage): boolean =>
  (outer.joinsSpans || !inner.joinsSpans) && covers(outer.pattern, inner.pattern);

function countBlanks(messages: ApprovedMessage[], ...kinds: Part["kind"][]): number {
  const texts = messages.flatMap(({ pattern }) => listAll(pattern)).filter((item) => item.kind === "text");
  return texts.flatMap(({ parts }) => parts).filter(({ kind }) => kinds.includes(kind)).length;
}

/** What fits both a name and a freer blank goes to the name, and is made harmless. Without the name it is not. */
function mayLoseName(after: ApprovedMessage[], before: ApprovedMessage[]): boolean {
  return countBlanks(after, "name") < countBlanks(before, "name") && countBlanks(after, "id", "words", "text") > 0;
}

export function approvesMore(after: ApprovedMessage[], before: ApprovedMessage[]): boolean {
  if (mayLoseName(after, before)) return true;
  return !after.every((inner) => before.some((outer) => coversMessage(outer, inner)));
}
