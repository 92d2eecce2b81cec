import { appendFileSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { listFiles, peekFirstRecord } from "../../src/auditor/read/files.js";
import { verifyLogs } from "../../src/auditor/read/walk.js";
import { cli } from "../support/process.js";
import { ask, DAY, HOUR, startReplica, user } from "./replica.js";

const prune = (keep: string, ...rest: string[]) => cli(["audit", "prune", "--keep", keep, ...rest]);

/** One call file for each of the last six days, and a signer that still runs. */
async function sixDays() {
  const log = await startReplica({ now: Date.now() - 5 * DAY - HOUR });
  for (let day = 0; day < 6; day++) {
    await log.wait(day && DAY);
    await log.push(day);
  }
  return { log, files: listFiles(log.calls), verify: () => verifyLogs([log.folder, log.calls]) };
}

test("prune removes old call files beside a running signer, and the rest verifies and covers only its own time", async () => {
  const { log, files, verify } = await sixDays();
  const auditFiles = log.files();
  expect((await prune("2d", log.folder)).stdout).toContain("files removed: 3");
  await log.push(6);
  expect([listFiles(log.calls), log.files()]).toEqual([files.slice(3), auditFiles]);
  expect(verify()).toMatchObject({
    ok: true,
    chains: [{}, { unproven: expect.arrayContaining([expect.stringContaining("kept from")]) }],
  });
  const { now } = log.clock;
  expect(ask([log.folder], now, { since: now - 4 * DAY }).gaps).toMatchObject([
    { cause: expect.stringContaining("prune") },
  ]);
  expect(ask([log.folder], now, { since: now - DAY })).toMatchObject({ lacks: [], users: [4, 5, 6] });

  expect((await prune("1s", log.calls)).code).toBe(0);
  await log.push(7);
  expect([listFiles(log.calls), verify().ok]).toEqual([files.slice(5), true]);
});

test("wherever a prune is killed, the log verifies, and the next one finishes the work", async () => {
  const { log, files, verify } = await sixDays();
  const contents = files.map((file) => readFileSync(file));
  await prune("2d", log.folder);
  for (const index of [2, 1]) {
    writeFileSync(files[index], contents[index]);
    expect(verify().ok).toBe(true);
  }
  await prune("2d", log.folder);
  expect([listFiles(log.calls), verify().ok]).toEqual([files.slice(3), true]);
});

test("a removal does not pass for a prune, in the call log or in the audit log", async () => {
  const { log, files, verify } = await sixDays();
  await prune("2d", log.folder);
  rmSync(files[3]);
  writeFileSync(
    join(log.folder, "pruned.json"),
    readFileSync(join(log.calls, "pruned.json"), "utf8").replace(/"lastSeq":/, "$&9"),
  );
  rmSync(log.files()[0]);
  expect(verify().chains.map(({ isStartMissing }) => isStartMissing)).toEqual([true, true]);
});

test("prune removes nothing that does not verify, and takes no bare number and no audit log", async () => {
  const { log, files } = await sixDays();
  writeFileSync(files[1], readFileSync(files[1], "utf8").replace(user(1), user(9)));
  expect(await prune("2d", log.folder)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("Nothing was removed"),
  });
  expect([(await prune("90", log.folder)).code, listFiles(log.calls)]).toEqual([2, files]);
  await log.stop();
  rmSync(log.calls, { recursive: true });
  expect(await prune("2d", log.folder)).toMatchObject({ code: 1, stderr: expect.stringContaining("never pruned") });
});

test("prune takes stray bytes at the end of an old file for damage, and not for a line that is being written", async () => {
  const { log, files } = await sixDays();
  appendFileSync(files[3], "stray");
  expect([(await prune("2d", log.folder)).code, listFiles(log.calls)]).toEqual([1, files]);
});

test("--from is needed only once, also if that prune removes nothing", async () => {
  const { log, files, verify } = await sixDays();
  rmSync(files[0]);
  expect((await prune("90d", log.folder, "--from", "0".repeat(64))).code).toBe(1);
  const { stdout } = await prune("90d", log.folder, "--from", peekFirstRecord(files[1]).prev);
  expect([stdout, verify().ok]).toEqual([expect.stringContaining("files removed: 0"), true]);
  expect((await prune("2d", log.folder)).stdout).toContain("files removed: 2");
});
