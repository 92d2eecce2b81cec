import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { siteWithSecret } from "../../gateway/scene.js";
import { freePort } from "../../support/ports.js";
import { seeded } from "../../support/seeded.js";
import { serve } from "../../support/site.js";
import { answer, recordScene, user } from "./scene.js";

test("after any 20 kills of the signer and the gateway under load, every call that reached LINE has its record", async () => {
  const listen = `127.0.0.1:${await freePort()}`;
  const scene = await recordScene(
    await siteWithSecret(),
    {},
    { change: (settings) => Object.assign(settings, { listen }) },
  );
  const { site, front, gatewayTo } = scene;
  let { signer, gateway } = scene;
  const reached: string[] = [];
  front.answer = async (request, response) => {
    const body = await request.toArray().catch(() => undefined);
    if (body) reached.push(JSON.parse(Buffer.concat(body).toString()).to);
    response.end("{}");
  };

  let sent = 0;
  let isOver = false;
  async function keepSending() {
    while (!isOver) if ((await gateway.send("push", { to: user(++sent) }).catch(() => 0)) !== 200) await sleep(50);
  }
  const load = Promise.all(Array.from({ length: 16 }, keepSending));
  const kills = fc.sample(fc.tuple(fc.constantFrom("signer", "signer", "gateway", "both"), fc.nat(60)), seeded(20));
  for (const [victim, afterMs] of kills) {
    const before = reached.length;
    await expect.poll(() => reached.length).toBeGreaterThan(before + 16);
    await sleep(afterMs);
    if (victim !== "signer") gateway.child.kill("SIGKILL");
    if (victim !== "gateway") signer = await signer.stop("SIGKILL").then(() => serve(site));
    if (victim !== "signer") gateway = await gatewayTo(signer);
  }
  // The last gateway's token is accounted for once it has recorded something.
  const atLastKill = reached.length;
  await expect.poll(() => reached.length).toBeGreaterThan(atLastKill + 16);
  isOver = true;
  await load;
  await signer.stop();

  const { code, recipients } = await answer(
    `recipients --client order-bot --public-key ${site.dir}/checkpoint.pub`,
    site.auditDir,
  );
  const recorded = new Set(recipients.map(({ id }) => id));
  expect([code, reached.filter((id) => !recorded.has(id)), new Set(reached).size]).toEqual([0, [], reached.length]);
});
