/** Limits count what may have reached LINE, once, and no bot can stop another's calls through the disk. */
import { execFileSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { pipeline } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, describe, expect, test } from "vitest";
import { saved } from "../../client/real-signer.js";
import { postWebhook } from "../../client/scene.js";
import { gatewayScene, signerScene, siteWithSecret, startGateway } from "../../gateway/scene.js";
import { faults } from "../../support/faults.js";
import { caller } from "../../support/https.js";
import { freePort } from "../../support/ports.js";
import { run } from "../../support/process.js";
import { startRedis, tellRedis } from "../../support/redis.js";
import { lacksReleased, releasedMain } from "../../support/released.js";
import { cleanUp, tempFolder } from "../../support/scratch.js";
import { type Bot, type Loose, type Site, serve } from "../../support/site.js";
import { lacks, lacksRoot } from "../../support/tools.js";
import { audit, callsIn, GROUP, recordScene, said, text, user } from "./scene.js";

let template: Site;
beforeAll(async () => {
  template = await siteWithSecret();
});

type Gateway = Awaited<ReturnType<typeof startGateway>>;

const CROWD = Array.from({ length: 500 }, (_, n) => user(n));
const PUSH = { to: user(1), messages: text("hello") };

/** The status of each push in turn. Each has the retry key in its place, if that is not empty. */
async function pushWithKeys(gateway: Gateway, ...keys: string[]) {
  const statuses = [];
  for (const key of keys) {
    const headers = key ? { "x-line-retry-key": key } : {};
    statuses.push((await gateway.call("POST /v2/bot/message/push", PUSH, headers)).status);
  }
  return statuses;
}

/** A port in front of LINE, which can refuse new connections for a while. */
async function switchableLine(url: string) {
  const port = Number(await freePort());
  const server = createServer((socket) => {
    cleanUp(() => socket.destroy());
    pipeline(socket, connect(Number(new URL(url).port), "127.0.0.1"), socket, () => {});
  });
  cleanUp(() => server.close());
  const open = () => once(server.listen(port, "127.0.0.1"), "listening");
  await open();
  return { url: `http://127.0.0.1:${port}`, open, refuse: () => server.close() };
}

/** The `redis` of signer.yaml, for a new Redis with the manual's ACL. */
async function redisSettings() {
  const port = await freePort();
  await startRedis("--port", port);
  const manual = readFileSync(new URL("../../../docs/deployment.md", import.meta.url), "utf8");
  tellRedis(port, .../^ACL SETUSER .*/m.exec(manual)[0].split(" "));
  return { url: `redis://signer@127.0.0.1:${port}`, passwordFile: saved("password", "PASSWORD") };
}

/** Speaks to a signer as a gateway does. Gives the verdicts, or the status of a refusal. */
async function post({ url }: { url: string }, bot: Bot, records: object[], unsent?: string[]) {
  const body = JSON.stringify({ channel: "shop", records, unsent });
  const reply = await caller(url, bot).send("POST", "/v1/call-records", body, { "content-type": "application/json" });
  return reply.status === 200 ? reply.body.results.map(({ verdict }: Loose) => verdict).join() : reply.status;
}

function callRecord(group = "push", to = [user(1)]) {
  return { kind: "call", id: randomUUID(), route: `POST /v2/bot/message/${group}`, names: [group], to };
}

/** A signer whose clients `order-bot` and `other` both have `record`. */
async function twoClients(gateway: object, change: (settings: Loose) => unknown) {
  const site = template.copy();
  const other = await site.addBot("other");
  site.edit((settings) => {
    for (const client of Object.values<Loose>(settings.clients)) client.gateway = { record: true, ...gateway };
    change(settings);
  });
  return { site, other, signer: await serve(site) };
}

describe.for([
  { name: "without record", record: false, hasRedis: false },
  { name: "with record", record: true, hasRedis: false },
  { name: "with Redis", record: true, hasRedis: true },
])("$name", ({ record, hasRedis }) => {
  test.skipIf(hasRedis && lacks("redis-server"))("only what may have reached a customer is counted", async () => {
    const redis = hasRedis ? await redisSettings() : undefined;
    const configured = template.copy();
    configured.edit((settings) => Object.assign(settings, { redis }));
    const limits = { push: ["4/1d", "9/1h"], recipients: "4/1d" };
    const rules = { allow: ["push"], record, limits };
    const { site, env, front, line } = await signerScene({ ...template, copy: () => configured }, rules);
    const port = await switchableLine(front.url);
    const gateway = await startGateway({ ...env, LINE_SIGNER_LINE_URL: port.url });
    await gateway.printed("stderr", /got a token/);

    port.refuse();
    expect(await pushWithKeys(gateway, ...Array(10).fill(""))).toEqual(Array(10).fill(502));
    await port.open();
    const [first, second, third] = [randomUUID(), randomUUID(), randomUUID()];
    expect(await pushWithKeys(gateway, first, first, first, first, first)).toEqual([200, 409, 409, 409, 409]);

    // LINE takes the message and hangs up, and so the gateway's own repeat gets the 409.
    front.answer = (request) => {
      front.answer = (_, response) => response.writeHead(409).end("{}");
      request.socket.destroy();
    };
    expect(await pushWithKeys(gateway, second)).toEqual([409]);
    front.answer = (request) => request.socket.destroy();
    expect(await pushWithKeys(gateway, "")).toEqual([502]);
    front.answer = undefined;
    expect([await pushWithKeys(gateway, third, "", first), line.messages.length]).toEqual([[200, 429, 429], 2]);
    if (record) expect(callsIn(site.auditDir)).toHaveLength(18);
  });
});

test("a gateway with nothing more to record still reports a 409", async () => {
  const { site, signer, gateway } = await recordScene(template, { limits: { push: "2/1d" } });
  const key = randomUUID();
  await expect.poll(() => callsIn(site.auditDir, "gateway.recording")).toHaveLength(1);
  expect(await pushWithKeys(gateway, key, key)).toEqual([200, 409]);
  await expect.poll(() => post(signer, template.bot, [callRecord()])).toBe("recorded");
});

describe.for([
  { name: "on one replica", hasRedis: false },
  { name: "through Redis", hasRedis: true },
])("a count $name", ({ hasRedis }) => {
  test.skipIf(hasRedis && lacks("redis-server"))("is taken once, and goes back once, to its own window", async () => {
    const redis = hasRedis ? await redisSettings() : undefined;
    const rules = { allow: ["push", "multicast"], limits: { push: "2/1d", multicast: "1/2s" } };
    const { site, signer, other } = await twoClients(rules, (settings) => Object.assign(settings, { redis }));
    const { bot } = site;
    const [a, b, c] = [callRecord(), callRecord(), callRecord()];
    expect(await post(signer, bot, [a, a, b, c, a])).toBe("recorded,recorded,recorded,over_limit,recorded");
    expect(await post(signer, other, [], [a.id])).toBe("");
    expect(await post(signer, bot, [c], [c.id, randomUUID()])).toBe("over_limit");
    expect(await post(signer, bot, [c, callRecord()], [a.id, a.id])).toBe("recorded,over_limit");
    expect(await post(signer, bot, [callRecord(), a], [a.id])).toBe("over_limit,over_limit");

    // Another replica knows no earlier call, so what it answers is Redis's word alone.
    const config = join(site.dir, "replica.yaml");
    writeFileSync(config, JSON.stringify({ ...site.settings(), audit: { dir: "audit-2" } }));
    const current = hasRedis ? await serve({ config }) : signer;
    const early = callRecord("multicast");
    expect(await post(signer, bot, [early])).toBe("recorded");
    await sleep(2100);
    expect(await post(signer, bot, [callRecord("multicast")])).toBe("recorded");
    expect(await post(current, bot, [callRecord("multicast")], [early.id])).toBe("over_limit");
    if (!hasRedis) return;
    expect(await post(current, bot, [callRecord(), b], [a.id])).toBe("over_limit,recorded");
    expect(await post(current, other, [], [c.id])).toBe("");
    expect(await post(current, bot, [callRecord()])).toBe("over_limit");
    expect(await post(current, bot, [], [c.id])).toBe("");
    expect(await post(current, bot, [callRecord(), callRecord()], [c.id])).toBe("recorded,over_limit");
  });
});

test("with two replicas whose syncs are slow, each call is recorded, counted and sent once", async () => {
  const disk = faults();
  const scene = await recordScene(template, { limits: { push: "2/1d" } }, { replicas: 2, ...disk });
  const { sites, gateway, line } = scene;
  const statuses = [];
  await expect.poll(() => sites.flatMap(({ auditDir }) => callsIn(auditDir, "gateway.recording"))).not.toEqual([]);
  for (const syncMs of [900, 1600, 0]) {
    disk.set({ holdSync: true });
    const pushing = gateway.push();
    await sleep(syncMs);
    disk.set({});
    statuses.push(await pushing);
  }
  const records = sites.flatMap(({ auditDir }) => callsIn(auditDir));
  expect([statuses, line.messages.length, records.length]).toEqual([[200, 200, 429], 2, 2]);
});

test("records name whom a refused message was for and whom a webhook names, and nobody for a validation", async () => {
  const { site, signer, gateway } = await recordScene(template, { links: [], limits: { multicast: "1/1d" } });
  const members = (n: number) => ({ members: [{ type: "user", userId: user(n) }] });
  const inGroup = { source: { type: "group", groupId: GROUP } };
  const mention = { mentionees: [{ type: "all" }, { type: "user", userId: user(6) }] };
  const evil = text("https://evil.example");
  expect([
    await gateway.send("push", { to: user(101), messages: evil }),
    await gateway.send("multicast", { to: [user(1)] }),
    await gateway.send("multicast", { to: [user(102), user(103)] }),
    await gateway.send("validate/multicast", { to: CROWD }),
    await gateway.send("validate/multicast", { to: CROWD, messages: evil }),
    await post(signer, site.bot, [{ ...callRecord("validate/multicast", CROWD), names: ["multicast"], aside: true }]),
    await post(signer, site.bot, [{ ...callRecord("validate/push", CROWD), kind: "refusal", verdict: "not_approved" }]),
    await gateway.hear(
      { type: "memberJoined", ...inGroup, joined: members(3) },
      { type: "memberLeft", ...inGroup, left: members(4) },
      said(user(5), "token", { message: { type: "text", id: "1", text: "@All @a", mention } }),
    ),
    (await postWebhook(gateway.webhooks, JSON.stringify({ type: "purchaseComplete", userId: user(7) }))).status,
  ]).toEqual([403, 200, 429, 200, 403, "recorded", "recorded", 200, 200]);
  gateway.child.kill();
  await gateway.ended;
  await signer.stop();
  expect(callsIn(site.auditDir).map(({ to }) => to)).toEqual([[user(1)], [], []]);

  const findUsers = (output: string) => [...new Set(output.match(/U[0-9a-f]{32}/g))].sort();
  const queries = ["search --event call.refused --client order-bot --json", "recipients --client order-bot --csv"];
  const [refused, listed] = await Promise.all(queries.map((query) => audit(query, site.auditDir)));
  const expected = [[101, 102, 103].map(user), [1, 3, 4, 5, 6, 7].map(user)];
  expect([findUsers(refused.stdout), findUsers(listed.stdout)]).toEqual(expected);

  if (lacksReleased()) return;
  const verify = `verify --public-key ${join(site.dir, "checkpoint.pub")}`;
  const [oldRefused, oldListed, verified] = await Promise.all(
    [...queries, verify].map((query) =>
      run(process.execPath, [releasedMain("0.3.0"), "audit", ...query.split(" "), site.auditDir]),
    ),
  );
  expect([findUsers(oldRefused.stdout), findUsers(oldListed.stdout), verified.code]).toEqual([...expected, 0]);
});

test.skipIf(lacksRoot())(
  "when the disk runs low, the client that writes most stops, and the other goes on",
  async () => {
    const disk = tempFolder();
    execFileSync("mount", ["-t", "tmpfs", "-o", "size=8m", "tmpfs", disk]);
    cleanUp(() => execFileSync("umount", ["--lazy", disk]));
    writeFileSync(join(disk, "ballast"), Buffer.alloc(4 * 2 ** 20));
    const rules = { allow: ["push", "multicast"] };
    const { site, signer, other } = await twoClients(rules, ({ audit }) => Object.assign(audit, { dir: disk }));
    const flood = () => post(signer, site.bot, [callRecord("multicast", CROWD)]);
    while ((await flood()) === "recorded");
    const status = await site.run(["status"]);
    expect(status).toMatchObject({ code: 1, stderr: expect.stringContaining('"order-bot" writes too much') });
    expect([await flood(), await post(signer, other, [callRecord("multicast", CROWD)])]).toEqual([503, "recorded"]);
    rmSync(join(disk, "ballast"));
    await expect.poll(flood).toBe("recorded");
  },
);

describe.skipIf(lacksReleased())("version 0.3.0", () => {
  const rules = { allow: ["push"], record: true, links: [], limits: { push: "3/1d" } };

  test("as the signer takes every request of this gateway, and gives nothing back", async () => {
    const { site, signer, gateway } = await gatewayScene(template, rules, { main: releasedMain("0.3.0") });
    const key = randomUUID();
    const refused = await gateway.call("POST /v2/bot/message/push", { ...PUSH, messages: text("https://a.example") });
    expect([refused.status, ...(await pushWithKeys(gateway, key, key, key))]).toEqual([403, 200, 409, 409]);
    gateway.child.kill();
    await gateway.ended;
    expect(await post(signer, site.bot, [callRecord()])).toBe("over_limit");
    await signer.stop();
    expect(callsIn(site.auditDir, "call.refused")).toMatchObject([{ reason: "link_not_allowed" }]);
    expect(site.records().filter(({ event }) => event.startsWith("request."))).toEqual([]);
  });

  test("as the gateway is counted by this signer", async () => {
    const { env } = await signerScene(template, rules);
    const gateway = await startGateway(env, [], undefined, releasedMain("0.3.0"));
    await gateway.printed("stderr", /got a token/);
    expect(await pushWithKeys(gateway, "", "", "", "")).toEqual([200, 200, 200, 429]);
  });
});
