import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { open } from "node:fs/promises";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { parseCall } from "../../src/gateway/policy/rules.js";
import { Samples } from "../../src/gateway/policy/samples.js";
import { text } from "../messages/support.js";
import { cleanUp, tempFolder } from "../support/scratch.js";

const PUSH = parseCall("POST", "/v2/bot/message/push");
const lineFor = (words: string) => `${JSON.stringify({ group: "push", messages: [text(words)] })}\n`;

function samplesIn(file = join(tempFolder(), "samples.jsonl")) {
  const warnings: string[] = [];
  const samples = new Samples(file, ({ message }) => warnings.push(message));
  const write = (...all: string[]) => {
    for (const words of all) samples.add(PUSH, text(words));
    return samples.flush();
  };
  return { file, samples, warnings, write, read: () => fs.readFileSync(file, "utf8") };
}

test("each message is one line of a private file, and what no customer gets is left out", async () => {
  const { file, samples, write, read } = samplesIn();
  await samples.check();
  expect(fs.statSync(file).mode & 0o777).toBe(0o600);
  samples.add(parseCall("POST", "/v2/bot/message/validate/push"), text("A try"));
  samples.add(parseCall("POST", "/v2/bot/richmenu"), text("A menu"));
  samples.add(PUSH, "no message");
  await write("One\nTwo", "สาม");
  expect(read()).toBe(lineFor("One\nTwo") + lineFor("สาม"));
});

test("a restart makes the file private again and appends, also after half a line; a deleted file starts anew", async () => {
  const { file, samples, write, read } = samplesIn();
  fs.writeFileSync(file, `${lineFor("Old")}{"gro`);
  fs.chmodSync(file, 0o644);
  await samples.check();
  await write("New");
  expect([read(), fs.statSync(file).mode & 0o777]).toEqual([`${lineFor("Old")}{"gro\n${lineFor("New")}`, 0o600]);
  fs.rmSync(file);
  await write("Next");
  expect([read(), fs.statSync(file).mode & 0o777]).toEqual([lineFor("Next"), 0o600]);
});

test.each<[string, (file: string) => unknown]>([
  ["is a symbolic link", (file) => fs.symlinkSync(`${file}.elsewhere`, file)],
  ["is not a regular file", (file) => execFileSync("mkfifo", [file])],
  ["is a folder", (file) => fs.mkdirSync(file)],
  ["holds something other than samples", (file) => fs.writeFileSync(file, "LINE_CHANNEL_SECRET=1\n")],
])("a path that %s is refused at the start, and gets no sample later", async (cause, make) => {
  const { file, samples, warnings, write } = samplesIn();
  make(file);
  const { size } = fs.lstatSync(file);
  await expect(samples.check()).rejects.toThrow(cause);
  await write("Secret");
  await write("Secret");
  expect(warnings).toEqual([expect.stringContaining(`samples are lost: ${file} ${cause}`)]);
  expect([fs.lstatSync(file).size, fs.existsSync(`${file}.elsewhere`)]).toEqual([size, false]);
});

test.runIf(process.getuid?.() === 0)("another user's file is refused", async () => {
  const { file, samples } = samplesIn();
  fs.writeFileSync(file, "");
  fs.chownSync(file, 65534, 65534);
  await expect(samples.check()).rejects.toThrow("of this user");
});

test("the file stops at its bound, with one warning", async () => {
  const { file, warnings, write } = samplesIn();
  const size = 32 * 2 ** 20 - 10;
  await write("First");
  fs.truncateSync(file, size);
  await write("Secret");
  await write("Secret");
  expect([fs.statSync(file).size, warnings]).toEqual([size, [`samples are lost: ${file} has reached 32 MiB`]]);
});

test("what waits for the disk is bounded", async () => {
  const { warnings, write, read } = samplesIn();
  await write(...Array(1000).fill("a".repeat(5000)));
  expect(read().length).toBeLessThanOrEqual(2 ** 21);
  expect(warnings).toEqual([expect.stringContaining("too slowly")]);
});

test("a full disk leaves no half line, and writing goes on once there is room", async () => {
  const { file, warnings, write, read } = samplesIn();
  await write("First");
  const handle = await open(file);
  await handle.close();
  const spy = vi.spyOn(Object.getPrototypeOf(handle), "appendFile").mockImplementationOnce(async () => {
    fs.appendFileSync(file, '{"group":"pu');
    throw Object.assign(new Error("Secret"), { code: "ENOSPC" });
  });
  cleanUp(() => spy.mockRestore());
  await write("Lost");
  await write("Third");
  expect(warnings).toEqual([`samples are lost: ${file} is on a full disk`]);
  expect(read()).toBe(lineFor("First") + lineFor("Third"));
});
