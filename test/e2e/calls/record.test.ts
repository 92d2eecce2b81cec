/** With `record`, nothing reaches LINE or the bot before its record is on a signer's disk. */
import { execFileSync } from "node:child_process";
import { hash } from "node:crypto";
import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { saved } from "../../client/real-signer.js";
import { postWebhook } from "../../client/scene.js";
import { gatewayScene, siteWithSecret, startGateway } from "../../gateway/scene.js";
import { faults } from "../../support/faults.js";
import { caller } from "../../support/https.js";
import { times } from "../../support/load.js";
import { freePort } from "../../support/ports.js";
import { run } from "../../support/process.js";
import { startRedis, tellRedis } from "../../support/redis.js";
import { lacksReleased, releasedMain } from "../../support/released.js";
import { cleanUp, tempFolder } from "../../support/scratch.js";
import { readRecords, type Site, serve } from "../../support/site.js";
import { lacks, lacksRoot } from "../../support/tools.js";
import { answer, audit, callsIn, GROUP, recordScene, said, text, user } from "./scene.js";

let template: Site;
beforeAll(async () => {
  template = await siteWithSecret();
});

const CROWD = Array.from({ length: 500 }, (_, n) => user(n));
const TOKEN = "b60d432864f44d079f6d8efe86cf404b";

test("a record has IDs, kinds, hosts and the approved file, and nothing that anyone wrote", async () => {
  const { site, signer, gateway, bot } = await recordScene(template, { approved: { push: ["messages/otp.json"] } });
  const links = text("ดูที่bank.example.com/secret-path และ myapp://924613/open 924613.Do not share");
  expect([
    await gateway.hear(...CROWD.slice(0, 100).map((id) => said(id, TOKEN)), {
      source: { groupId: GROUP },
      type: "join",
    }),
    await gateway.send("push", { to: user(1), messages: text("Your code is 924613") }),
    await gateway.send("multicast", { to: CROWD, messages: [...links, { type: "code 924613" }] }),
    await gateway.send("reply", { replyToken: TOKEN, to: user(9) }),
    (await gateway.call(`GET /v2/bot/group/${GROUP}/member/${user(2)}?secret-path`)).status,
    bot.webhooks,
  ]).toEqual([200, 200, 200, 200, 200, 1]);

  const [hundred, rest] = callsIn(site.auditDir, "webhook.received");
  expect([hundred.events.length, rest.events]).toEqual([100, [{ type: "join", chat: GROUP }]]);
  const calls = callsIn(site.auditDir);
  expect(calls).toMatchObject([
    { client: "order-bot", channel: "shop", to: [user(1)], types: ["text"], approved: ["messages/otp.json"] },
    {
      route: "POST /v2/bot/message/multicast",
      to: CROWD,
      types: ["text", "other"],
      hosts: ["bank.example.com", "myapp:", "?.do"],
    },
    { to: [], reply: hundred.events[0].reply },
    { route: "GET /v2/bot/group/{groupId}/member/{userId}", to: [GROUP, user(2)] },
  ]);
  await expect
    .poll(() => gateway.lines().flatMap(({ callId }) => callId ?? []))
    .toEqual(calls.map(({ callId }) => callId));

  const written = JSON.stringify([hundred, calls].flat().map(({ prev: _, callId: __, ...own }) => own));
  const hidden = [
    "924613",
    "secret-path",
    "PIN",
    "hello",
    TOKEN,
    hash("sha256", "hello"),
    ...Object.values<string>(gateway.standIns),
  ];
  expect(hidden.filter((each) => written.includes(each))).toEqual([]);
  expect(JSON.stringify([signer.output, gateway.output, site.records()])).not.toContain(user(1));
});

test("LINE gets the recipient that was recorded, and a call whose recipients cannot be recorded is refused", async () => {
  const { site, gateway, line, front } = await recordScene(template);
  const post = (body: string | Buffer) =>
    fetch(`${gateway.url}/v2/bot/message/push`, {
      method: "POST",
      headers: { authorization: gateway.authorization },
      body,
    });
  const twice = `{"to":"${user(1)}","to":"${user(2)}","messages":${JSON.stringify(text("a"))}}`;
  expect([(await post(twice)).status, line.messages[0].to, callsIn(site.auditDir)[0].to]).toEqual([
    200,
    user(2),
    [user(2)],
  ]);
  expect([
    (await post("{")).status,
    (await post(Buffer.from(twice, "utf16le"))).status,
    await gateway.send("push", { to: "my PIN is 4711" }),
    await gateway.send("push", { to: { id: user(1) } }),
    await gateway.send("multicast", { to: [...CROWD, user(500)] }),
    front.arrived.length,
  ]).toEqual([400, 400, 400, 400, 400, 1]);
});

test("neither a call nor a webhook goes on while the signer's sync hangs, or while no signer answers", async () => {
  const disk = faults();
  const { signer, gateway, front, bot } = await recordScene(template, {}, disk);
  const both = () => Promise.all([gateway.push(), gateway.hear(said(user(1), TOKEN))]);
  expect(await both()).toEqual([200, 200]);
  disk.set({ holdSync: true });
  expect([await both(), front.arrived.length, bot.webhooks]).toEqual([[503, 503], 1, 1]);
  disk.set({});
  await expect.poll(gateway.push).toBe(200);
  await signer.stop("SIGKILL");
  const refusal = await gateway.call("GET /v2/bot/info");
  expect([refusal.status, await refusal.text(), front.arrived.length]).toEqual([
    503,
    expect.stringContaining("No signer has recorded"),
    2,
  ]);
  await expect.poll(() => gateway.ops("/readyz")).toContain("no call can be recorded");
});

test.each([
  ["client revoke order-bot", 503],
  ["channel disable shop", 200],
  ["channel disable shop --webhooks", 503],
  ["client set order-bot --allow reply", 200],
])("after %s, the very next call is refused", async (command, webhook) => {
  const { site, gateway, front } = await recordScene(template);
  expect(await gateway.push()).toBe(200);
  // Frozen, the gateway cannot have learnt of it by asking.
  gateway.child.kill("SIGSTOP");
  await site.ok(...command.split(" "));
  const next = gateway.push();
  gateway.child.kill("SIGCONT");
  expect([await next, front.arrived.length, await gateway.hear(said(user(1), TOKEN))]).toEqual([403, 1, webhook]);
  expect(callsIn(site.auditDir, "webhook.received")).toHaveLength(webhook === 200 ? 1 : 0);
});

test("refusals are recorded, and a flood of them is counted", async () => {
  const { site, signer, gateway } = await recordScene(template, { links: [] });
  expect(await gateway.send("push", { to: user(1), messages: text("https://evil.example/login") })).toBe(403);
  await times(300, () => gateway.call("GET /v2/bot/followers/ids"));
  gateway.child.kill();
  await gateway.ended;
  await signer.stop();
  const refused = callsIn(site.auditDir, "call.refused");
  expect([refused.length, refused[0]]).toMatchObject([51, { reason: "link_not_allowed", host: "evil.example" }]);
  expect((await answer("report", site.auditDir)).usage).toMatchObject([{ calls: 0, refusedCalls: 301 }]);
  expect((await audit("exposure --client order-bot", site.auditDir)).stdout).toContain(
    "calls let through: 0; refused: 301",
  );
});

test("a gateway fails over between replicas, and sends each call once", async () => {
  const { sites, signers, gateway, line } = await recordScene(template, {}, { replicas: 2 });
  const push = (n: number) => gateway.send("push", { to: user(n) });
  const statuses = [await push(0)];
  signers[0].child.kill("SIGSTOP");
  statuses.push(...(await times(20, (n) => push(n + 1))));
  signers[0].child.kill("SIGCONT");
  signers[1].child.kill("SIGKILL");
  statuses.push(await push(21));
  const recorded = new Set(sites.flatMap(({ auditDir }) => callsIn(auditDir).flatMap(({ to }) => to)));
  expect([new Set(statuses), line.messages.map(({ to }) => to).sort(), recorded.size]).toEqual([
    new Set([200]),
    CROWD.slice(0, 22),
    22,
  ]);
});

test("record can be turned on and off under a running gateway, and no call is lost", async () => {
  const { site, gateway } = await recordScene(template, { record: false });
  expect(readdirSync(site.auditDir)).not.toContain("calls");
  expect((await site.ok("client", "set", "order-bot", "--record")).stdout).toMatch(/record was false.*In force/s);
  await gateway.printed("stderr", /"record":true/);
  expect([await gateway.push(), callsIn(site.auditDir).length]).toEqual([200, 1]);
  await site.ok("client", "set", "order-bot", "--no-record");
  expect([await gateway.push(), await gateway.hear(), callsIn(site.auditDir).length]).toEqual([200, 200, 1]);
});

describe("limits", () => {
  test("count for all gateways together, and a gateway's restart gives no fresh budget", async () => {
    const { site, signer, gateway, gatewayTo } = await recordScene(template);
    const { stderr } = await site.ok(
      "client",
      "set",
      "order-bot",
      "--limits",
      "push=100/1m,3/1d",
      "--limits",
      "recipients=10/1h",
    );
    expect(stderr).toBe("");
    expect(site.settings().clients["order-bot"].gateway.limits).toEqual({
      push: ["100/1m", "3/1d"],
      recipients: "10/1h",
    });
    const other = await gatewayTo(signer);
    expect([await gateway.push(), await other.push(), await other.push()]).toEqual([200, 200, 200]);
    const restarted = await gatewayTo(signer);
    const refusal = await restarted.call("POST /v2/bot/message/push", { to: user(1), messages: text("a") });
    expect([refusal.status, Number(refusal.headers.get("retry-after")) > 86_000]).toEqual([429, true]);
    const multicast = (count: number) => gateway.send("multicast", { to: CROWD.slice(0, count) });
    expect([await multicast(8), await multicast(7), await multicast(1)]).toEqual([429, 200, 429]);
    expect(callsIn(site.auditDir)).toHaveLength(4);
  });

  test("without record, a gateway counts several windows and recipients by itself", async () => {
    const { gateway } = await gatewayScene(template, {
      allow: ["multicast"],
      limits: { multicast: ["9/1m", "2/1d"], recipients: "5/1h" },
    });
    const statuses = [];
    for (const count of [6, 4, 2, 1, 0])
      statuses.push(
        (await gateway.call("POST /v2/bot/message/multicast", { to: CROWD.slice(0, count), messages: text("a") }))
          .status,
      );
    expect(statuses).toEqual([429, 200, 429, 200, 429]);
  });

  test.skipIf(lacks("redis-server"))(
    "count across signers and their restarts, with the manual's Redis ACL",
    async () => {
      const port = await freePort();
      await startRedis("--port", port);
      tellRedis(
        port,
        .../^ACL SETUSER .*/m
          .exec(readFileSync(new URL("../../../docs/deployment.md", import.meta.url), "utf8"))[0]
          .split(" "),
      );
      const redis = { url: `redis://signer@127.0.0.1:${port}`, passwordFile: saved("password", "PASSWORD") };
      const change = (settings) => Object.assign(settings, { redis });
      const { sites, signers, gateway, gatewayTo } = await recordScene(
        template,
        { limits: { recipients: "10/1h" } },
        { replicas: 2, change },
      );
      const multicast = (through: typeof gateway, count: number) =>
        through.send("multicast", { to: CROWD.slice(0, count) });
      const other = await gatewayTo(signers[1]);
      expect([await multicast(gateway, 6), await multicast(other, 5), await multicast(other, 3)]).toEqual([
        200, 429, 200,
      ]);
      await signers[0].stop();
      const restarted = await serve(sites[0]);
      const third = await gatewayTo(restarted);
      expect([await multicast(third, 2), await multicast(third, 1)]).toEqual([429, 200]);
      tellRedis(port, "ACL", "SETUSER", "signer", "-incrby");
      await expect.poll(async () => (await restarted.ops("/status")).text).toContain("NOPERM");
    },
  );
});

test.skipIf(lacksRoot())("when calls fill the disk, they stop and assertions go on", async () => {
  const disk = tempFolder();
  execFileSync("mount", ["-t", "tmpfs", "-o", "size=4m", "tmpfs", disk]);
  cleanUp(() => execFileSync("umount", ["--lazy", disk]));
  writeFileSync(join(disk, "ballast"), Buffer.alloc(2 ** 20));
  const change = ({ audit }) => Object.assign(audit, { dir: disk });
  const { site, signer, gateway, line } = await recordScene(template, {}, { change });
  while ((await gateway.send("multicast", { to: CROWD })) === 200);
  expect([line.messages.length > 50, callsIn(disk).length]).toEqual([true, line.messages.length]);
  const assertions = await times(200, () => caller(signer.url, site.bot).assertion());
  expect([new Set(assertions.map(({ status }) => status)), (await signer.ops("/readyz")).status]).toEqual([
    new Set([200]),
    200,
  ]);
  expect(await site.run(["status"])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("the disk is almost full"),
  });
  rmSync(join(disk, "ballast"));
  await expect.poll(gateway.push).toBe(200);
});

test("a call log that cannot be made stops only calls, and one in another folder is found", async () => {
  const callsDir = join(tempFolder(), "in-the-way");
  writeFileSync(callsDir, "");
  const change = ({ audit }) => Object.assign(audit, { callsDir });
  const { site, signer, gateway } = await recordScene(template, {}, { change });
  expect([await gateway.push(), await signer.metric('faults{part="calls"}')]).toEqual([503, 1]);
  rmSync(callsDir);
  await expect.poll(gateway.push).toBe(200);
  expect(readRecords(callsDir).filter(({ event }) => event === "call.allowed")).toHaveLength(1);
  expect((await site.ok("audit", "recipients", "--client", "order-bot")).stdout).toContain("wrote to   U1");
});

describe.skipIf(lacksReleased())("the earlier releases", () => {
  test("verify both logs, and a gateway of 0.2.0 sends nothing", async () => {
    const { site, signer, gateway, envFor, front, bot } = await recordScene(template);
    expect([await gateway.push(), await gateway.hear(said(user(1), TOKEN))]).toEqual([200, 200]);
    const flags = ["--webhook-listen=0", `--forward=${bot.url}`];
    const old = await startGateway(envFor([signer.url]), flags, undefined, releasedMain("0.2.0"));
    expect([(await postWebhook(old.webhooks, "{}")).status, bot.webhooks]).toEqual([503, 1]);
    await old.printed("stderr", /webhook_failed.*Upgrade/);
    expect([await old.reply(), front.arrived.length, old.output.stderr]).toEqual([
      403,
      1,
      expect.stringContaining("Upgrade"),
    ]);
    await signer.stop();
    const verify = [
      "audit",
      "verify",
      site.auditDir,
      join(site.auditDir, "calls"),
      "--public-key",
      join(site.dir, "checkpoint.pub"),
    ];
    for (const version of ["0.1.0", "0.2.0"] as const)
      expect(await run(process.execPath, [releasedMain(version), ...verify])).toMatchObject({ code: 0, stderr: "" });
  });
});
