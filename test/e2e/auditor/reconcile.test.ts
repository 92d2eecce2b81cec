/** LINE's daily counts beside the call log. The signer, `inspect` and the simulator move to the next day together. */
import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { SignerClient } from "../../../src/client/index.js";
import { DAY_MS, lineDateOf, startOfLineDate } from "../../../src/shared/deliveries.js";
import { saved, variablesOf } from "../../client/real-signer.js";
import { siteWithSecret } from "../../gateway/scene.js";
import { faults } from "../../support/faults.js";
import { freePort } from "../../support/ports.js";
import { cli } from "../../support/process.js";
import { tempFolder } from "../../support/scratch.js";
import { type Bot, type Site, serve } from "../../support/site.js";
import { answer, audit, GROUP, recordScene, said, text, user } from "../calls/scene.js";

let template: Site;
let inspector: Bot;
beforeAll(async () => {
  template = await siteWithSecret();
  inspector = await template.addBot("inspector");
  await template.ok("client", "set", "inspector", "--allow", "insight");
});

async function dayAt(rules: object = {}) {
  const clock = faults();
  const listen = `127.0.0.1:${await freePort()}`;
  const change = (settings) => Object.assign(settings, { listen });
  const scene = await recordScene(template, rules, { ...clock, change });
  const { site, line, front, gateway } = scene;
  let { signer } = scene;
  const thief = new SignerClient({ url: signer.url, ...template.bot, lineUrl: line.url });
  await expect.poll(() => site.records("log.calls").length + Number("record" in rules)).toBeGreaterThan(0);
  // The gateway's token must outlast the move to noon.
  const noon = startOfLineDate(lineDateOf(Date.now() + DAY_MS / 2 - 60_000)) + DAY_MS / 2;
  let ahead = 0;
  // With the signer stopped, since a clock that jumps across midnight leaves that day unknown.
  const moveTo = async (time: number) => {
    await signer.stop();
    line.advanceClock((time - Date.now() - ahead) / 1000);
    ahead = time - Date.now();
    clock.set({ clock: ahead });
    signer = await serve(site, clock);
    await expect.poll(() => gateway.call("GET /v2/bot/info").then(({ status }) => status)).not.toBe(503);
  };
  await moveTo(Math.max(noon - 3_600_000, Date.now()));
  const token = await thief.tokens("shop").get();
  await thief.close();

  const steal = (kind: string, body: object = {}) =>
    fetch(`${line.url}/v2/bot/message/${kind}`, {
      method: "POST",
      headers: { authorization: `Bearer ${token}`, "content-type": "application/json" },
      body: JSON.stringify({ messages: text("A scam"), ...body }),
    });
  async function nextDay() {
    await moveTo(noon + DAY_MS);
    const env = {
      ...clock.env,
      ...variablesOf(inspector),
      LINE_SIGNER_URL: signer.url,
      LINE_SIGNER_LINE_URL: front.url,
    };
    const inspect = (...flags: string[]) => cli(["inspect", "shop", "--deliveries", "3d", ...flags], { env });
    const { stdout } = await inspect("--json");
    return { file: saved("deliveries.json", stdout), json: JSON.parse(stdout), inspect };
  }
  return { ...scene, gateway, steal, nextDay };
}

const verdicts = ({ days }) =>
  Object.fromEntries(
    days
      .at(-1)
      .kinds.flatMap(({ kind, counted, verdict, reason }) =>
        counted ? [[kind, reason ? `${verdict}: ${reason}` : verdict]] : [],
      ),
  );

test("an honest day is explained, and what people sent from LINE's screens is listed apart", async () => {
  const { site, gateway, line, nextDay } = await dayAt();
  await gateway.hear(said(user(1), "token"));
  await gateway.send("reply", { replyToken: "token" });
  await gateway.send("push", { to: user(1) });
  await gateway.send("multicast", { to: [user(1), user(2)] });
  await gateway.send("broadcast", {});
  await gateway.send("narrowcast", {});
  const played = JSON.stringify({ channelId: template.channelId, kind: "broadcast", recipients: 5000 });
  await fetch(`${line.url}/simulator/console-sends`, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: played,
  });
  const { file, inspect } = await nextDay();
  expect((await inspect()).stdout).toMatch(/ready +apiReply 1, apiPush 1, apiMulticast 2.*broadcast 5000/);
  const found = await answer(`reconcile ${file}`, site.auditDir);
  expect([found.code, Object.values(verdicts(found)), found.days.at(-1).fromScreens]).toEqual([
    0,
    Array(5).fill("explained"),
    { broadcast: 5000 },
  ]);
  expect(await audit(`reconcile ${file} --api-only`, site.auditDir)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("5000 broadcast"),
  });
  expect(() => line.sendFromConsole(template.channelId, "apiPush" as never)).toThrow("The kind is one of");
});

test("what a stolen token sent is unexplained the next day, unless the log cannot tell", async () => {
  const { site, gateway, steal, nextDay } = await dayAt();
  const yesterday = tempFolder();
  await gateway.send("multicast", { to: [user(1)], messages: [...text("a"), ...text("b")] });
  await gateway.send("push", { to: GROUP });
  await gateway.hear(said(user(1), "token", { source: { groupId: GROUP } }));
  await gateway.send("reply", { replyToken: "token" });
  cpSync(site.auditDir, yesterday, { recursive: true, filter: (path) => !path.includes("-lock") });
  await steal("broadcast");
  await steal("multicast", { to: [user(1), user(2)] });
  await steal("push", { to: user(1) });
  await steal("reply", { replyToken: "other" });
  const { file, json } = await nextDay();
  const found = await answer(`reconcile ${file}`, site.auditDir);
  const toGroup = expect.stringMatching(/^unknown: .*group or a room/);
  const oneMore = expect.stringMatching(/^unexplained: LINE counted 1 more/);
  expect([found.code, verdicts(found)]).toEqual([
    1,
    { apiBroadcast: oneMore, apiMulticast: oneMore, apiPush: toGroup, apiReply: toGroup },
  ]);

  const broadcastBy = async (given: string, folder: string) => {
    const each = await answer(`reconcile ${given}`, folder);
    return `${each.code} ${each.days.at(-1).kinds[3].verdict} ${each.days.at(-1).kinds[3].reason}`;
  };
  const withDay = (day: object) =>
    saved("other.json", JSON.stringify({ ...json, days: [{ ...json.days.at(-1), ...day }] }));
  expect(await broadcastBy(file, yesterday)).toMatch(/^0 unknown .*ends here, with no stop/);
  expect(await broadcastBy(withDay({ status: "unready" }), site.auditDir)).toMatch(/^0 unknown LINE is not ready/);
  expect(await broadcastBy(withDay({ date: "2020-01-01" }), site.auditDir)).toMatch(/^0 unknown the log begins after/);
  rmSync(join(site.auditDir, "calls"), { recursive: true });
  expect(await broadcastBy(file, site.auditDir)).toMatch(/^0 unknown the log has a gap/);
});

test("a client without record could have sent only the kinds that it is allowed", async () => {
  const { site, steal, gateway, nextDay } = await dayAt({ record: false, allow: ["push"] });
  await gateway.push();
  await steal("broadcast");
  expect(verdicts(await answer(`reconcile ${(await nextDay()).file}`, site.auditDir))).toEqual({
    apiPush: "unknown: a client without record could have sent it: order-bot",
    apiBroadcast: expect.stringMatching(/^unexplained/),
  });
});

test.each([
  ["", "days is missing|version is missing|not a JSON object"],
  [
    '{"version":1,"channel":"a","channelId":"1","takenAt":"2026-01-01T00:00:00Z","days":[{"date":"2026-02-30"}]}',
    "days.0.date",
  ],
])("a file that holds %j is refused", async (content, cause) => {
  expect(await audit(`reconcile ${saved("bad.json", content)}`, tempFolder())).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(cause),
  });
});
