import { expect, test } from "vitest";
import { lineDateOf } from "../../src/shared/deliveries.js";
import { cli } from "../support/process.js";
import { DAY, startReplica } from "./replica.js";

async function reconcile(
  folders: string[],
  day: number,
  apiPush: number,
  { takenAt = Date.now(), status = "ready" } = {},
) {
  const days = [{ date: lineDateOf(day), status, counts: { apiPush } }];
  const file = { version: 1, channel: "shop", channelId: "1234567890", takenAt: new Date(takenAt), days };
  const input = JSON.stringify(file);
  const { code, stdout, stderr } = await cli(["audit", "reconcile", "-", "--strict", "--json", ...folders], { input });
  return { code, stderr, ...JSON.parse(stdout).days[0].kinds[1] };
}

test("a count is explained up to one for each person, and unknown up to one for each message object", async () => {
  const log = await startReplica();
  await log.wait(DAY);
  await Promise.all(Array.from({ length: 100 }, (_, n) => log.push(n, {}, { types: ["text", "text", "image"] })));
  await log.stop();
  const counting = (count: number, more?: object) => reconcile([log.folder], log.clock.now, count, more);
  expect([await counting(100), await counting(300), await counting(301)]).toMatchObject([
    { code: 0, verdict: "explained" },
    { code: 1, verdict: "unknown", reason: expect.stringContaining("each message object") },
    { code: 1, verdict: "unexplained" },
  ]);
  expect([
    await counting(300, { status: "unready" }),
    await counting(100, { takenAt: Date.now() - 30 * DAY }),
  ]).toMatchObject([
    { code: 0, verdict: "unknown" },
    { code: 1, stderr: expect.stringContaining("these counts are old") },
  ]);
});

test("beside a replica that crashed for good, --strict fails, and its advice works", async () => {
  const live = await startReplica();
  const dead = await startReplica(live.clock);
  await dead.crash();
  await live.wait(3 * DAY);
  await live.stop();
  const judge = (...flags: string[]) => reconcile([live.folder, dead.folder, ...flags], live.clock.now - DAY, 1);
  expect(await judge()).toMatchObject({
    code: 1,
    verdict: "unknown",
    stderr: expect.stringContaining(`--crashed ${dead.folder}`),
  });
  expect(await judge("--crashed", dead.folder)).toMatchObject({ verdict: "unexplained" });
});
