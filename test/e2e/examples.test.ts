import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { describe, expect, test } from "vitest";
import { verifyToken } from "../../src/client/index.js";
import { realSigner } from "../client/real-signer.js";
import { run } from "../support/process.js";
import { CHANNEL_ID } from "../support/site.js";
import { lacks } from "../support/tools.js";

const DOCS = fileURLToPath(new URL("../../docs", import.meta.url));
const example = (name: string) => join(DOCS, "examples", name);
const TEXT = 'สวัสดี 🙏 "\\n" $HOME';
const SENT = { channelId: CHANNEL_ID, messages: [{ type: "text", text: TEXT }] };
/** curl and Python would otherwise send the simulator's requests to a proxy that the machine names. */
const DIRECT = { no_proxy: "127.0.0.1" };

const { scene } = await realSigner();

test("the manual links to every example", () => {
  const pages = ["bots.md", "library.md", "message-rules.md"].map((name) => readFileSync(join(DOCS, name), "utf8"));
  const files = readdirSync(example(""), { recursive: true, encoding: "utf8" }).filter((name) => name.includes("."));
  expect(files.filter((name) => !pages.join().includes(`](examples/${name})`))).toEqual([]);
});

for (const [name, program, isMissing] of [
  ["push.cjs", process.execPath, false],
  ["push.py", "python3", lacks("python3")],
] as const) {
  describe.skipIf(isMissing)(name, () => {
    test("pushes a message, or fails with the signer's refusal", async () => {
      const { env, line } = await scene();
      const push = (more = {}) => run(program, [example(name), "U1", TEXT], { env: { ...env, ...DIRECT, ...more } });
      expect(await push()).toEqual({ code: 0, stdout: "", stderr: "" });
      const refused = await push({ LINE_SIGNER_CHANNEL: "other" });
      expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining("channel_not_allowed") });
      expect(line.messages).toEqual([{ ...SENT, kind: "push", to: "U1" }]);
    });
  });
}

test.skipIf(lacks("curl") || lacks("jq"))("token.sh prints a token, or the refusal of either hop", async () => {
  const { env, line } = await scene();
  const script = (more = {}) => run("sh", [example("token.sh")], { env: { ...env, ...DIRECT, ...more } });
  expect(await verifyToken((await script()).stdout.trim(), { lineUrl: line.url })).toMatchObject({ kind: "stateless" });
  const failure = (words: string) => ({ code: 1, stdout: "", stderr: expect.stringContaining(words) });
  expect(await script({ LINE_SIGNER_CHANNEL: "other" })).toEqual(failure("channel_not_allowed"));
  line.advanceClock(1000);
  expect(await script()).toEqual(failure("Invalid exp"));
});
