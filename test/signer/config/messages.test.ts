/** What a running signer approves while a file of approved messages does not load. */
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Sources } from "../../../src/shared/files/sources.js";
import { loadMessages } from "../../../src/signer/config/load/messages.js";
import { parseSettings } from "../../../src/signer/config/settings.js";
import { tempFolder } from "../../support/scratch.js";

const CODE = { type: "text", text: `Your code is \${digits:6}` };
const TRAILING_COMMA = `[${JSON.stringify(CODE)},]`;

function signerWithFile(content: string) {
  const folder = tempFolder();
  const file = join(folder, "otp.json");
  writeFileSync(file, content);
  const sources = new Sources();
  const warnings: string[] = [];
  async function reload() {
    const client = "{ identity: { dns: bot }, channels: [], gateway: { approved: { push: [otp.json] } } }";
    const text = `tls: { cert: a, key: b, clientCa: c }\naudit: { dir: audit }\nclients: { bot: ${client} }\n`;
    const { settings, findings } = await parseSettings(text, "signer.yaml");
    sources.reset();
    const { byClient } = await loadMessages(settings, { findings, sources, at: (path) => join(folder, path) });
    sources.sweep();
    warnings.push(...findings.warnings.map(({ message, hint }) => `${message} ${hint}`));
    return { approved: byClient.get("bot")?.messages, problems: findings.problems.map(({ reason }) => reason) };
  }
  return { file, reload, warnings };
}

test.each([
  ["gets a trailing comma", (file: string) => writeFileSync(file, TRAILING_COMMA)],
  ["is deleted", (file: string) => rmSync(file)],
])("a live file that %s approves nothing until it is mended, and the fault names it", async (_, spoil) => {
  const { file, reload } = signerWithFile(JSON.stringify(CODE));
  expect(await reload()).toEqual({ approved: { "otp.json": [CODE] }, problems: [] });
  spoil(file);
  expect(await reload()).toEqual({ approved: {}, problems: [expect.stringContaining("otp.json")] });
  writeFileSync(file, JSON.stringify(CODE));
  expect(await reload()).toEqual({ approved: { "otp.json": [CODE] }, problems: [] });
});

test("a form that is not valid is refused with its file, its message and its place", async () => {
  const box = { type: "flex", contents: { contents: [{ $repeat: [10, 1], $of: [CODE] }] } };
  expect((await signerWithFile(JSON.stringify([CODE, box])).reload()).problems).toEqual([
    expect.stringMatching(/otp.json approves nothing: in message 2, contents.contents\[0\] has no range/),
  ]);
});

test.each([
  [12, [expect.stringContaining('{"$number": [MIN, MAX]}')]],
  [{ $number: [8, 28] }, []],
])("an emoji after a blank, with the index %j", async (index, expected) => {
  const thanks = { type: "text", text: `Thanks \${words:20} $`, emojis: [{ index, productId: "a", emojiId: "1" }] };
  const { reload, warnings } = signerWithFile(JSON.stringify(thanks));
  expect((await reload()).problems).toEqual([]);
  expect(warnings).toEqual(expected);
});
