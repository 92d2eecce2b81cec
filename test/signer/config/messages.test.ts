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
  async function reload() {
    const client = "{ identity: { dns: bot }, channels: [], gateway: { approved: { push: [otp.json] } } }";
    const text = `tls: { cert: a, key: b, clientCa: c }\naudit: { dir: audit }\nclients: { bot: ${client} }\n`;
    const { settings, findings } = await parseSettings(text, "signer.yaml");
    sources.reset();
    const { byClient } = await loadMessages(settings, { findings, sources, at: (path) => join(folder, path) });
    sources.sweep();
    return { approved: byClient.get("bot")?.messages, problems: findings.problems.map(({ reason }) => reason) };
  }
  return { file, reload };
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
