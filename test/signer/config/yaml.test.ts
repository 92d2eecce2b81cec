/** signer.yaml is read whole if it parses, and else by pieces. It is edited by pieces. The yaml package alone is the judge. */
import fc from "fast-check";
import { expect, test } from "vitest";
import { parseDocument } from "yaml";
import { YamlEditor } from "../../../src/operator/edit/yaml-editor.js";
import { outline } from "../../../src/signer/config/yaml/outline.js";
import { findLine, parseYaml } from "../../../src/signer/config/yaml/parse.js";
import { readYaml } from "../../../src/signer/config/yaml/read.js";
import { damaged, seeded } from "../../support/seeded.js";

const SAMPLE = `# A comment
x-base: &base
  channels: &granted [shop]
  disabled: &off false
channels:
  shop:
    id: x1
    keys:
    - kid: k # and another
      file: >-
        folded
        text: here
clients:
  a: &first
    identity: { dns: a,
      cn: "two
        lines" }
    disabled: *off

  # Between entries
  b:
    <<: [*base, *first]
    from: *granted
  c: *first
  "d": { <<: *base, note: 'it''s' }
revokedKeys: *granted
`;

/** With numbers as they were typed, which is how the signer takes them. Undefined unless the text is valid. */
function whole(text: string) {
  const customTags = (tags) => tags.filter(({ tag }) => !/:(int|float)$/.test(tag));
  const document = parseDocument(text, { merge: true, stringKeys: true, customTags, logLevel: "error" });
  try {
    return document.errors.length + document.warnings.length > 0 ? undefined : JSON.parse(JSON.stringify(document));
  } catch {
    return undefined;
  }
}

test("any text that is read without a mistake has the value that the whole text has", async () => {
  let compared = 0;
  const property = fc.asyncProperty(damaged([SAMPLE], ["\u00a0", "<<", "\n  ", "---\n", "*off"]), async (bytes) => {
    const text = bytes.toString().replaceAll("\r", "");
    const pieces = outline(text);
    expect(pieces.map(({ lead, body }) => lead + body).join("")).toBe(text);
    const { value, errors } = await parseYaml(text);
    const expected = whole(text);
    if (errors.length > 0 || expected === undefined) return;
    compared++;
    expect(value).toEqual(expected);
  });
  await fc.assert(property, seeded(600));
  expect(compared).toBeGreaterThan(100);
});

test("a text with one broken entry keeps the others, with their aliases and their lines", async () => {
  const parsed = await parseYaml(SAMPLE.replace("    id: x1", "    id: [x1"));
  expect(parsed.value).toEqual({ ...whole(SAMPLE), channels: {} });
  expect(parsed.broken.map(({ path }) => path)).toEqual([["channels", "shop"]]);
  expect(findLine(parsed, ["clients", "b", "from", 0])).toBe(SAMPLE.split("\n").indexOf("    from: *granted") + 1);
});

test("one anchor serves thousands of entries, and a name that stands twice among them is refused", () => {
  const entries = Array.from({ length: 2000 }, (_, n) => `  c${n}: { <<: *base }\n`).join("");
  const { value, errors, repeats } = readYaml(
    `x-a: &base { from: [a] }\nclients:\n${entries}  c7: { disabled: true }\n`,
  );
  expect([value.clients.c7, value.clients.c1999]).toEqual([{ from: ["a"] }, { from: ["a"] }]);
  expect(errors).toMatchObject([{ line: 2003, cause: expect.stringContaining('"c7" stands twice') }]);
  expect(repeats).toEqual([{ path: ["clients", "c7"], value: { disabled: true } }]);
});

test("a bomb of merge keys is refused", async () => {
  const levels = Array.from({ length: 30 }, (_, n) => `a${n + 1}: &a${n + 1} { <<: [*a${n}, *a${n}] }\n`);
  const { errors } = await parseYaml(`a0: &a0 { k: v }\n${levels.join("")}`);
  expect(errors[0].cause).toContain("the aliases stand for over");
});

test.each([
  ['{ "<<": *a, c: d }', { b: "007", c: "d" }],
  ["{ !!merge <<: *a }", { b: "007" }],
  ["{ b: own, <<: *a }", { b: "own" }],
  // As a Set or a Map, these would pass for a mapping with no fields, such as a gateway with no rules.
  ["!!set { links }", { links: null }],
  ["!!omap [links: []]", [null]],
])("%s is plain data", async (text, expected) => {
  const { value, errors } = await parseYaml(`x-a: &a { b: 007 }\nx-b: ${text}\n`);
  expect([errors, value["x-b"]]).toStrictEqual([[], expected]);
});

test("an alias names the anchor that begins last, also inside another of that name", async () => {
  const { value } = await parseYaml("x-a: &grant\n  inner: &grant [shop]\nx-b: *grant\n");
  expect(value["x-b"]).toEqual(["shop"]);
});

test("an alias inside its own anchor is refused, and does not fall back on an earlier one", async () => {
  const { errors } = await parseYaml("x-a: &grant [loans]\nx-b: &grant\n  inner: *grant\n");
  expect(errors).toMatchObject([{ line: 3, cause: "this alias stands inside the value that it names" }]);
});

test("a line that only looks blank is named, and spoils only the entry above it", async () => {
  const { value, errors } = await parseYaml("clients:\n  a:\n    from: []\n  \u3000\n  b:\n    from: []\n");
  expect(errors).toMatchObject([{ line: 4, cause: "not valid YAML: it has a no-break or full-width space" }]);
  expect(value).toEqual({ clients: { b: { from: [] } } });
});

test.each(["seal: >-\n  a\n  \t\nops: b\n", "seal: a\n\t\nops: b\n", "clients:\n  a:\n    b: c\n\t\n  d:\n    e: f\n"])(
  "a line with only a tab is read as YAML reads it, in %j",
  async (text) => {
    expect(await parseYaml(text)).toMatchObject({ errors: [], value: whole(text) });
  },
);

test.each([
  "revokedKeys: # one\n  # two\n",
  "revokedKeys:\n  # one\n  # two\nseal: x\n",
  "x-r: &r [a]\nrevokedKeys: *r # one\n# two\n",
])("an edit keeps the comments of %j", (text) => {
  const editor = new YamlEditor(text);
  editor.append(["revokedKeys"], "key");
  expect([editor.text().match(/#.*/g), whole(editor.text()).revokedKeys.at(-1)]).toEqual([["# one", "# two"], "key"]);
});

test("any edits change the named values, and no other through an alias or a merge key", () => {
  const edit = fc.record({
    kind: fc.constantFrom("set", "append", "remove"),
    client: fc.constantFrom("a", "b", "c", "d", "e"),
  });
  const property = fc.property(fc.array(edit, { minLength: 1, maxLength: 5 }), (edits) => {
    const editor = new YamlEditor(SAMPLE);
    const model = whole(SAMPLE);
    for (const { kind, client } of edits) {
      model.clients[client] ??= {};
      const entry = model.clients[client];
      if (kind === "set") {
        editor.set(["clients", client, "disabled"], true);
        entry.disabled = true;
      } else if (kind === "append") {
        editor.append(["clients", client, "channels"], "loans");
        entry.channels = [...(entry.channels ?? []), "loans"];
      } else {
        editor.remove(["clients", client, "disabled"]);
        delete entry.disabled;
      }
    }
    editor.append(["revokedKeys"], "key");
    model.revokedKeys.push("key");
    expect(whole(editor.text())).toEqual(model);
    expect(editor.text().match(/#.*/g)).toEqual(SAMPLE.match(/#.*/g));
  });
  fc.assert(property, seeded(300));
});
