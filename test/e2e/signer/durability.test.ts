import { execFileSync } from "node:child_process";
import { hash } from "node:crypto";
import { appendFileSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { logFilesIn } from "../../../src/signer/log/format.js";
import { faults } from "../../support/faults.js";
import { caller, rawConnection } from "../../support/https.js";
import { steadyLoad, times } from "../../support/load.js";
import { start } from "../../support/process.js";
import { cleanUp, tempFolder } from "../../support/scratch.js";
import { type Loose, type Running, type Site, serve, setUp } from "../../support/site.js";
import { lacks, lacksRoot } from "../../support/tools.js";

const unlimited = ({ clients }: Loose) => Object.assign(clients["order-bot"], { rateLimit: "1000000/1s" });

async function expectVerified(site: Site) {
  const result = await site.run(["audit", "verify", "--public-key", join(site.dir, "checkpoint.pub")]);
  expect(result).toMatchObject({ code: 0, stdout: expect.stringContaining("chain intact") });
}

async function expectOutage(signer: Running, bot: ReturnType<typeof caller>, cause: string) {
  expect((await bot.assertion()).body).toMatchObject({ status: 503, code: "audit_unavailable" });
  expect(await signer.ops("/readyz")).toEqual({ status: 503, text: expect.stringContaining(cause) });
  expect(await signer.metric("audit_healthy")).toBe(0);
  expect((await signer.ops("/healthz")).status).toBe(200);
}

async function expectRecovery(signer: Running, bot: ReturnType<typeof caller>) {
  await expect.poll(async () => (await signer.ops("/readyz")).status).toBe(200);
  expect((await bot.assertion()).status).toBe(200);
}

test("killed again and again under load, the signer has a record of every assertion that was received", async () => {
  const site = await setUp((settings) => {
    unlimited(settings);
    settings.audit.maxFileSize = "64KiB";
  });
  const received: string[] = [];
  for (let round = 1; round <= 6; round++) {
    const signer = await serve(site);
    const bot = caller(signer.url, site.bot);
    let count = 0;
    const load = steadyLoad(() => bot.assertion({ channel: "shop", token_exp: 60 + (count++ % 50) }), 16);
    await load.more(40 * round);
    await signer.stop("SIGKILL");
    await load.stop();
    for (const { headers, body } of load.replies)
      received.push(`${headers["x-request-id"]} ${hash("sha256", body.client_assertion)}`);
  }
  await (await serve(site)).stop();
  const recorded = new Set(site.records().map((record) => `${record.requestId} ${record.assertionSha256}`));
  expect(received.filter((each) => !recorded.has(each))).toEqual([]);
  await expectVerified(site);
});

test("no reply leaves while its sync is pending: it waits, and a sync that hangs ends in 503", async () => {
  const site = await setUp();
  const { env, set } = faults();
  const signer = await serve(site, { env });
  const bot = caller(signer.url, site.bot);
  set({ holdSync: true });
  const reply = await bot.assertion();
  // The line was written, so nothing but the sync stood between the request and its assertion.
  expect(site.records("assertion.issued")).toMatchObject([{ requestId: reply.headers["x-request-id"] }]);
  expect(reply.body).toMatchObject({ status: 503, code: "audit_unavailable" });
  await expectOutage(signer, bot, "write_hung");
  const { stdout, stderr } = await site.ok("client", "set", "order-bot", "--from", "127.0.0.1/32");
  expect([stdout, stderr]).toEqual([expect.stringContaining("In force"), expect.stringContaining("not recorded yet")]);
  set({});
  await expectRecovery(signer, bot);
  await signer.stop();
  expect(site.records("log.recovered")).toMatchObject([{ cause: "write_hung" }]);
  await expectVerified(site);
});

test("requests in flight share a sync", async () => {
  const site = await setUp();
  const { env, syncsBegun } = faults();
  const { url } = await serve(site, { env });
  const { socket, soFar } = await rawConnection(url, site.bot);
  const before = syncsBegun();
  const head =
    "POST /v1/assertions HTTP/1.1\r\nhost: x\r\ncontent-type: application/json\r\ncontent-length: 18\r\n\r\n";
  socket.write(`${head}{"channel":"shop"}`.repeat(50));
  await expect.poll(() => soFar().match(/200 OK/g)).toHaveLength(50);
  expect(syncsBegun() - before).toBeLessThan(10);
});

test("SIGTERM finishes a request in flight, and closes the log in order", async () => {
  const site = await setUp();
  const signer = await serve(site);
  const idle = await rawConnection(signer.url, site.bot);
  idle.socket.write("GET /v1/identity HTTP/1.1\r\nhost: x\r\n\r\n");
  const { socket, received, soFar } = await rawConnection(signer.url, site.bot);
  socket.write("POST /v1/assertions HTTP/1.1\r\nhost: x\r\ncontent-type: application/json\r\n");
  socket.write("expect: 100-continue\r\ncontent-length: 18\r\n\r\n");
  await expect.poll(soFar).toContain("100 Continue");
  const stopped = signer.stop();
  await idle.received;
  expect(await signer.ops("/readyz")).toEqual({ status: 503, text: "not ready: draining\n" });
  socket.write('{"channel":"shop"}');
  expect(await received).toContain("client_assertion");

  const { code, stdout } = await stopped;
  expect(code).toBe(0);
  const records = site.records();
  expect(records.slice(-3).map(({ event }) => event)).toEqual(["assertion.issued", "server.stopped", "checkpoint"]);
  expect(stdout).toBe(records.map((record) => `${JSON.stringify(record)}\n`).join(""));
  expect(readdirSync(site.auditDir).filter((name) => name !== ".blocks.spare" && !name.endsWith(".json"))).toHaveLength(
    1,
  );
});

test("a second signer on one audit folder does not start", async () => {
  const site = await setUp();
  await serve(site);
  expect(await site.run(["serve"])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/signer.yaml:\d+: audit.dir: another signer is writing/),
  });
});

test("check sees a log that serve could not continue", async () => {
  const site = await setUp();
  await (await serve(site)).stop();
  appendFileSync(join(site.auditDir, logFilesIn(site.auditDir)[0]), "junk\n");
  expect(await site.run(["check"])).toMatchObject({ code: 1, stderr: expect.stringContaining("not an audit record") });
});

test("a signer that is stopped while it cannot write leaves a log that verifies", async () => {
  const site = await setUp();
  const cramped = await serve(site, { through: ["sh", "-c", 'trap "" XFSZ; ulimit -f 1; exec "$@"', "sh"] });
  expect((await cramped.ops("/readyz")).text).toContain("EFBIG");
  expect((await cramped.stop()).code).toBe(1);
  await (await serve(site)).stop();
  expect(site.records("log.torn")).toEqual([]);
  await expectVerified(site);
});

test("a deleted log is noticed with no request, and recorded", async () => {
  const site = await setUp();
  const signer = await serve(site);
  rmSync(site.auditDir, { recursive: true });
  await signer.printed("stdout", /"event":"log.lost"/);
  await expectRecovery(signer, caller(signer.url, site.bot));
  expect(site.records("assertion.issued")).toHaveLength(1);
  expect((await site.run(["audit", "verify"])).code).toBe(1);
});

describe("when the reader of standard output", () => {
  const dropped = (signer: Running) => signer.metric('output_dropped_lines_total{stream="stdout"}');

  test("dies, the file stays whole and a metric shows it", async () => {
    const site = await setUp();
    const signer = await serve(site);
    signer.child.stdout.destroy();
    const bot = caller(signer.url, site.bot);
    for (const _ of [1, 2, 3]) expect((await bot.assertion()).status).toBe(200);
    expect(await dropped(signer)).toBeGreaterThanOrEqual(2);
    expect(site.records("assertion.issued")).toHaveLength(3);
  });

  test.skipIf(lacks("python3"))("is a terminal that nobody reads, the signer goes on", async () => {
    const site = await setUp(unlimited);
    const onTerminal =
      "import os, sys; ours, its = os.openpty(); os.dup2(ours, 99); os.dup2(its, 1); os.execv(sys.argv[1], sys.argv[1:])";
    const { url } = await serve(site, { through: ["python3", "-c", onTerminal] });
    const bot = caller(url, site.bot, { maxSockets: 8 });
    expect(new Set(await times(500, async () => (await bot.assertion()).status))).toEqual(new Set([200]));
  });

  test("stalls, lines are dropped in place of being hoarded", async () => {
    const site = await setUp();
    const signer = await serve(site);
    signer.child.stdout.pause();
    // Each change of these clients puts about 2 MB in the log.
    for (let round = 0; (await dropped(signer)) === 0; round++) {
      const identity = (n: number) => ({ uri: `x:${round}/${n}/${"a".repeat(1900)}` });
      const many = Array.from({ length: 500 }, (_, n) => [`c${n}`, { identity: identity(n), channels: [] }]);
      const before = await signer.metric("audit_seq");
      site.edit(({ clients }) => Object.assign(clients, Object.fromEntries(many)));
      await expect.poll(() => signer.metric("audit_seq"), { interval: 200 }).toBeGreaterThan(before + 500);
      expect(round).toBeLessThan(10);
    }
    expect((await caller(signer.url, site.bot).assertion()).status).toBe(200);
    await expectVerified(site);
  });
});

describe.skipIf(lacksRoot())("real faults", () => {
  test("a full disk gives 503, and freeing it is enough", async () => {
    const site = await setUp(unlimited);
    const disk = tempFolder();
    execFileSync("mount", ["-t", "tmpfs", "-o", "size=256k", "tmpfs", disk]);
    cleanUp(() => execFileSync("umount", ["--lazy", disk]));
    site.edit(({ audit }) => Object.assign(audit, { dir: disk }));
    const signer = await serve(site);
    const bot = caller(signer.url, site.bot);
    expect(() => writeFileSync(join(disk, "ballast"), Buffer.alloc(2 ** 20))).toThrow("ENOSPC");

    let issued = 0;
    while ((await bot.assertion()).status === 200) issued++;
    await expectOutage(signer, bot, "ENOSPC");
    expect(await signer.metric("audit_free_bytes")).toBe(0);
    rmSync(join(disk, "ballast"));
    await expectRecovery(signer, bot);
    await signer.stop();
    const { stdout } = await site.ok("audit", "search", "--json");
    expect(stdout.match(/"assertion.issued"/g)).toHaveLength(issued + 1);
    expect(stdout).toMatch(/"event":"log.recovered","[^\n]*ENOSPC.*"code":"audit_unavailable"/s);
    await expectVerified(site);
  });

  test.skipIf(lacks("strace")).each([
    ["an I/O error", "error=EIO", "EIO"],
    ["a system call that hangs", "delay_enter=100s", "write_hung"],
  ])("%s gives 503 until it ends", async (_, injection, cause) => {
    const site = await setUp();
    const signer = await serve(site);
    const bot = caller(signer.url, site.bot, { maxSockets: 8 });
    const fault = ["-e", "trace=fdatasync", "-e", `inject=fdatasync:${injection}`];
    const strace = start("strace", ["-f", ...fault, "-p", `${signer.child.pid}`]);
    await strace.printed("stderr", /attached with \d+ threads/);
    await times(8, () => expectOutage(signer, bot, cause));
    strace.child.kill("SIGKILL");
    await expectRecovery(signer, bot);
    await signer.stop();
    await expectVerified(site);
  });
});
