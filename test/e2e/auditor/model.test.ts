/** Short random histories of real signers and gateways. test/auditor/model.test.ts plays many more, on the writers alone. */
import fc from "fast-check";
import { beforeAll, expect, test } from "vitest";
import { SignerClient } from "../../../src/client/index.js";
import { ask, MINUTE } from "../../auditor/replica.js";
import { variablesOf } from "../../client/real-signer.js";
import { recordingLine, siteWithSecret, startGateway } from "../../gateway/scene.js";
import { faults } from "../../support/faults.js";
import { freePort } from "../../support/ports.js";
import { cleanUp, tempFolder } from "../../support/scratch.js";
import { seeded } from "../../support/seeded.js";
import { botFiles, type Site, serve } from "../../support/site.js";
import { withCommandsHere } from "../blocks/commands.js";
import { text, user } from "../calls/scene.js";

let template: Site;

beforeAll(async () => {
  template = await siteWithSecret();
  template.edit(({ clients }) => Object.assign(clients["order-bot"], { gateway: { allow: ["push"], record: true } }));
});

/** A replica keeps its port, so that its gateways find it again. */
async function startReplica(env: Record<string, string>) {
  const site = withCommandsHere(template.copy());
  const listen = `127.0.0.1:${await freePort()}`;
  site.edit((settings) => Object.assign(settings, { listen }));
  return { site, signer: await serve(site, { env }), folder: site.auditDir };
}

async function deploy() {
  const clock = faults();
  const replicas = await Promise.all([startReplica(clock.env), startReplica(clock.env)]);
  const { line, front } = await recordingLine(template);
  const world = {
    ...{ clock, replicas, line, front },
    bot: template.bot,
    client: "order-bot",
    /** By user's number, the true time at which the sending began. */
    sentAt: [] as number[],
    gateway: undefined as Awaited<ReturnType<typeof startGateway>>,
  };
  await rollGateway(world);
  return world;
}

type World = Awaited<ReturnType<typeof deploy>>;

async function rollGateway(world) {
  const next = await startGateway({
    ...variablesOf(world.bot),
    LINE_SIGNER_URL: world.replicas.map(({ signer }) => signer.url).join(),
    LINE_SIGNER_CHANNEL: "shop",
    LINE_SIGNER_LINE_URL: world.front.url,
  });
  await next.printed("stderr", /got a token/);
  world.gateway?.child.kill();
  await world.gateway?.ended;
  world.gateway = next;
}

const nextMessage = ({ sentAt }: World) => ({ to: user(sentAt.push(Date.now()) - 1), messages: text("hello") });

async function send(world: World) {
  const message = nextMessage(world);
  await expect.poll(async () => (await world.gateway.call("POST /v2/bot/message/push", message)).status).toBe(200);
}

async function editAll({ replicas }: World, change: (settings) => unknown) {
  for (const { site } of replicas) site.edit(change);
  await Promise.all(replicas.map(({ site }) => site.caughtUp()));
}

async function restart(world: World, signal: NodeJS.Signals, whileDown = () => {}) {
  const [replica] = world.replicas;
  await replica.signer.stop(signal);
  await send(world);
  whileDown();
  replica.signer = await serve(replica.site, { env: world.clock.env });
}

async function setClock({ clock, replicas }: World, error: number) {
  const countJumps = () => replicas.map(({ site }) => site.records("clock.jumped").length);
  const before = countJumps();
  clock.set({ clock: error });
  await expect.poll(countJumps).toEqual(before.map((count) => count + 1));
}

const ORDINARY: Record<string, (world: World) => Promise<unknown>> = {
  restart: (world) => restart(world, "SIGTERM"),
  crash: (world) => restart(world, "SIGKILL"),
  async renewCertificate(world) {
    const out = `${tempFolder()}/bot`;
    const [{ site }, other] = world.replicas;
    await site.ok("client", "renew", world.client, "--out", out);
    other.site.edit((settings) => Object.assign(settings, { clients: site.settings().clients }));
    await other.site.caughtUp();
    world.bot = botFiles(out);
    await rollGateway(world);
  },
  async rename(world) {
    await editAll(world, (settings) => {
      settings.clients = { orders: settings.clients[world.client] };
    });
    world.client = "orders";
  },
};

const TROUBLE: typeof ORDINARY = {
  async thief(world) {
    const signer = new SignerClient({ url: world.replicas[0].signer.url, ...world.bot, lineUrl: world.line.url });
    cleanUp(() => signer.close());
    const { status } = await fetch(`${world.line.url}/v2/bot/message/push`, {
      method: "POST",
      headers: { authorization: `Bearer ${await signer.tokens("shop").get()}`, "content-type": "application/json" },
      body: JSON.stringify(nextMessage(world)),
    });
    expect(status).toBe(200);
  },
  /** After a longer step, the new certificates would not be valid yet. */
  async clockStep(world) {
    await setClock(world, -2 * MINUTE);
    await send(world);
    await setClock(world, 0);
  },
  async restoreElsewhere(world) {
    const [replica] = world.replicas;
    await restart(world, "SIGKILL", () => {
      replica.folder = tempFolder();
      replica.site.edit(({ audit }) => Object.assign(audit, { dir: replica.folder }));
    });
  },
  async withoutRecord(world) {
    const setRecord = (record: boolean) =>
      editAll(world, ({ clients }) => Object.assign(clients[world.client].gateway, { record }));
    await setRecord(false);
    await send(world);
    await setRecord(true);
  },
};

/** The answers for the time from each sending on, with the customers that the simulator has from that time. */
function askAll({ replicas, line, sentAt, client }: World) {
  const folders = replicas.map(({ folder }) => folder);
  const received = new Set(line.messages.map(({ to }) => to));
  return sentAt.map((since) => ({
    ...ask(folders, Date.now(), { client, since }),
    reached: [...sentAt.keys()].filter((n) => sentAt[n] >= since && received.has(user(n))),
  }));
}

async function play(world: World, events: typeof ORDINARY, name: string) {
  await send(world);
  await events[name](world);
  await send(world);
}

const shuffled = (names: string[], runs: number) =>
  fc.sample(fc.shuffledSubarray(names, { minLength: names.length }), seeded(runs));

test.each(shuffled(Object.keys(ORDINARY), 1))("%s, %s, %s and %s leave the list complete", async (...names) => {
  const world = await deploy();
  for (const name of names) {
    await play(world, ORDINARY, name);
    for (const { gaps, users, reached } of askAll(world)) expect([gaps, users]).toEqual([[], reached]);
  }
});

const troubles = shuffled(Object.keys(TROUBLE), 1).flatMap((names) => [names.slice(0, 2), names.slice(2)]);

test.each(troubles)("after %s and %s, the list has every customer, or it is incomplete", async (...names) => {
  const world = await deploy();
  const lost = [];
  for (const name of names) {
    await play(world, TROUBLE, name);
    for (const { gaps, users, reached } of askAll(world)) {
      const missing = reached.filter((n) => !users.includes(n));
      if (gaps.length === 0) expect(missing).toEqual([]);
      lost.push(...missing);
    }
  }
  expect(lost, "the trouble has hidden someone").not.toEqual([]);
});
