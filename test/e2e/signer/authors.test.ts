/** Who changed the configuration, and why, as the audit log gets it. */
import { copyFileSync, readFileSync } from "node:fs";
import { hostname, userInfo } from "node:os";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { setClient } from "../../../src/operator/client/changes.js";
import { caller, outcomeOf } from "../../support/https.js";
import { run } from "../../support/process.js";
import { lacksReleased, releasedMain } from "../../support/released.js";
import { type Site, serve, setUp, writeAtomically } from "../../support/site.js";

let template: Site;
beforeAll(async () => {
  template = await setUp();
});

type Copy = ReturnType<Site["copy"]>;

const limit = (site: Copy, count: number, reason: string) =>
  site.ok("client", "set", "order-bot", "--rate-limit", `${count}/1m`, "--reason", reason);
const byHand = (site: Copy, from: string, to: string) =>
  writeAtomically(site.config, readFileSync(site.config, "utf8").replace(from, to));
const noted = (site: Copy) => site.records("config.noted").map((note) => note.reason ?? note.missed ?? "by hand");

test("a note has the user, the one behind sudo, the host, the command and the reason, which stays text", async () => {
  const site = template.copy();
  await serve(site);
  const reason = "ตั๋ว 4711\nclients: {}\u2028\u001b[2J";
  await site.run(["client", "revoke", "order-bot", "--reason", reason], { env: { SUDO_USER: "operator" } });
  expect(site.records("config.noted")).toMatchObject([
    { user: userInfo().username, sudoUser: "operator", host: hostname(), command: "client revoke order-bot", reason },
  ]);
  expect(Object.keys(site.settings().clients)).toEqual(["order-bot"]);
});

test("each replica records each change once and in order, when it was stopped and when they come together", async () => {
  const [site, replica] = [template.copy(), template.copy()];
  await (await serve(site)).stop();
  await serve(replica);
  await limit(site, 1, "first");
  byHand(site, "1/1m", "2/1m");
  await limit(site, 3, "second");
  await limit(site, 4, "third");
  copyFileSync(site.config, replica.config);
  await replica.caughtUp();
  await (await serve(site)).stop();
  await serve(site);
  byHand(site, "rateLimit: 4/1m", "rateLimit: 5/1m");
  await site.caughtUp();
  expect(noted(replica)).toEqual(["first", "by hand", "second", "third"]);
  expect(noted(site)).toEqual([...noted(replica), "by hand"]);
});

test("notes that left the file while the signer was stopped are counted", async () => {
  const site = template.copy();
  await (await serve(site)).stop();
  for (let n = 1; n <= 103; n++) {
    const author = { command: "client set", reason: `change ${n}` };
    await setClient({ config: site.config, author }, "order-bot", { rateLimit: `${n}/1m` });
  }
  await (await serve(site)).stop();
  expect([noted(site).length, ...noted(site).slice(0, 2)]).toEqual([101, 3, "change 4"]);
});

test.skipIf(lacksReleased())("version 0.1.0 verifies a log with notes, and loads a revocation with one", async () => {
  const site = template.copy();
  const signer = await serve(site);
  await site.ok("client", "revoke", "order-bot", "--reason", "stolen");
  await signer.stop();
  const verify = ["audit", "verify", site.auditDir, "--public-key", join(site.dir, "checkpoint.pub")];
  expect([noted(site), (await run(process.execPath, [releasedMain(), ...verify])).code]).toEqual([["stolen"], 0]);
  const { url } = await serve(site, { main: releasedMain() });
  expect(await outcomeOf(caller(url, site.bot).assertion())).toBe("403 client_not_allowed");
});
