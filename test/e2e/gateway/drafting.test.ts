/** Steps 4 to 6 of docs/first-day.md, with its own commands. The guest runs the whole page, under systemd. */
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { HELLO } from "../../client/scene.js";
import { signerScene, siteWithSecret, startGateway } from "../../gateway/scene.js";
import { makeAlert, text } from "../../messages/support.js";
import { shellBlocks } from "../../support/manual.js";
import { MAIN, run } from "../../support/process.js";

const makeName = (index: number) =>
  `${String(index * 7919).replace(/\d/g, (digit) => "bcdfghjklm"[Number(digit)])}${index % 3 ? " Cafe" : " Shop 7"}`;

function makeMessage(index: number) {
  if (index % 2) return text(`Your one-time password is ${100_003 + index * 997}. Never share it.`);
  const rows = Array.from({ length: 1 + (index % 5) }, (_, row) => ({
    name: makeName(index + row),
    sum: -(index + row + 1) * 3571,
  }));
  return makeAlert({ isThai: index % 4 === 0, rows });
}

test("from a running bot to rules in force", async () => {
  const rules = { allow: ["reply", "push"] };
  const { site, signer, line, env } = await signerScene(await siteWithSecret(), rules);
  const file = join(site.dir, "samples.jsonl");
  const gateway = await startGateway(env, ["--samples", file]);
  const steps = ["4.", "5.", "6."]
    .flatMap((heading) => shellBlocks("first-day.md", heading))
    .flatMap((block) => block.split("\n"))
    .filter((step) => !/^(samples=|journalctl )/.test(step));

  async function follow(words: string) {
    const step = steps.shift() ?? "";
    expect(step).toContain(words);
    const script = step
      .replace("/etc/line-signer/", "")
      .replace("YOUR_LIST", "reply,push")
      .replace("line-signer", '"$0" "$1"');
    const result = await run("sh", ["-c", script, process.execPath, MAIN], { cwd: site.dir, env: { samples: file } });
    expect(result).toMatchObject({ code: 0 });
    return result;
  }
  const push = async (...messages: object[]) =>
    (await gateway.call("POST /v2/bot/message/push", { to: HELLO.to, messages })).status;
  const readSamples = () => (existsSync(file) ? readFileSync(file, "utf8").split("\n").slice(0, -1) : []);
  /** A `validate` call is judged as a push is, and makes no sample. */
  async function isReported(message: object) {
    const before = gateway.lines().length;
    await gateway.call("POST /v2/bot/message/validate/push", { messages: [message] });
    await expect.poll(() => gateway.lines().length).toBeGreaterThan(before);
    return gateway.lines().at(-1).trial !== undefined;
  }

  await follow("push=none");
  await expect.poll(() => isReported(makeMessage(1)), { interval: 100 }).toBe(true);
  const traffic = Array.from({ length: 100 }, (_, index) => makeMessage(index));
  for (let at = 0; at < traffic.length; at += 5) expect(await push(...traffic.slice(at, at + 5))).toBe(200);

  expect(line.messages.flatMap(({ messages }) => messages)).toEqual(traffic);
  await expect.poll(() => readSamples().length).toBeGreaterThanOrEqual(100);
  expect(readSamples().map((each) => JSON.parse(each))).toEqual(
    traffic.map((message) => ({ group: "push", messages: [message] })),
  );
  expect(statSync(file).mode & 0o777).toBe(0o600);

  expect((await follow("messages draft")).stderr).toContain("Samples: 100. Messages: 2.");
  await follow("push=push.json");
  expect((await follow("messages test")).stdout).toContain("Passed: 100. Refused: 0.");
  await expect.poll(() => isReported(makeMessage(1)), { interval: 100 }).toBe(false);

  await follow("rm ");
  const monthly = text("Your statement is ready");
  expect(await push(makeMessage(101), monthly)).toBe(200);
  await expect.poll(readSamples).toEqual([JSON.stringify({ group: "push", messages: [monthly] })]);

  await follow("--no-trial");
  await expect.poll(() => push(text("Your account is locked")), { interval: 100 }).toBe(403);
  expect((await follow("check")).stderr).not.toContain("clients.order-bot.gateway");
  expect([await push(makeMessage(103), makeMessage(104)), steps]).toEqual([200, []]);

  const logs = readdirSync(site.auditDir, { recursive: true, encoding: "utf8" })
    .filter((name) => name.endsWith(".jsonl"))
    .map((name) => readFileSync(join(site.auditDir, name), "utf8"));
  const everywhereElse = JSON.stringify([
    gateway.output,
    signer.output,
    logs,
    readFileSync(join(site.dir, "push.json"), "utf8"),
  ]);
  expect(everywhereElse).not.toMatch(/ Cafe|is 101000|statement is ready/);
});
