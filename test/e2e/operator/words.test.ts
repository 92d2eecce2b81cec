/** An ordinary change says little, so that a warning is seen. A block, or a change that is not confirmed, says all. */
import { beforeAll, expect, test } from "vitest";
import { gatewayScene, siteWithSecret } from "../../gateway/scene.js";
import { tempFolder } from "../../support/scratch.js";
import { KID, type Site, serve } from "../../support/site.js";

let template: Site;
beforeAll(async () => {
  template = await siteWithSecret();
});

const say = (site: Pick<Site, "ok">, line: string) => site.ok(...line.replace("OUT", tempFolder()).split(" "));
const countLines = (text: string) => text.split("\n").length - 1;

test("on a lone signer, each ordinary change is told in three lines, with no advice that does not apply", async () => {
  const site = template.copy();
  for (const line of ["key generate shop", "channel add loans --id 2", "client add old --channel shop --out OUT"])
    await say(site, line);
  await serve(site);
  await say(site, "client revoke old");
  await say(site, "channel disable loans");
  for (const line of [
    "client add new --channel shop --out OUT",
    "client set new --grant loans",
    "client set new --from 10.0.0.0/8",
    "client set new --withdraw loans --allow reply --links none --max-token-ttl 1h --rate-limit 5/1m --record",
    "client renew new --out OUT",
    "client enable old",
    "channel enable loans",
    "channel set loans --id 3",
    "channel remove loans",
    `key activate shop --kid ${KID.replace("5", "6")}`,
    `key retire shop --kid ${KID}`,
    `unblock ${"a".repeat(64)}`,
    "server renew",
    "seal rotate",
  ]) {
    const { stdout } = await say(site, line);
    expect(stdout, line).toContain("In force: the signer on this host");
    expect(stdout, line).not.toMatch(/replica|line-signer serve/);
    expect(stdout.includes("A gateway"), line).toBe(line.includes("--allow"));
    expect(countLines(stdout), stdout).toBeLessThanOrEqual(3);
  }
  const secret = await site.run(["channel", "secret", "shop"], { input: "b".repeat(32) });
  expect([secret.code, countLines(secret.stdout)]).toEqual([0, 3]);
});

test("a change that takes something away says how far it is known to hold, and of a gateway if there is one", async () => {
  const { site } = await gatewayScene(template);
  for (const line of ["client set order-bot --rate-limit 5/1m", "channel set shop --id 2"])
    expect((await say(site, line)).stdout).toContain("A gateway follows");
  expect(await say(site, "client set order-bot --allow reply --links none --trial")).toMatchObject({
    stdout: expect.stringMatching(
      /^order-bot: allow was .*; links was .*\nIn force.*No other signer was asked.\nA gateway follows.*\n$/,
    ),
    stderr: expect.stringMatching(/^warning: .*refuse NOTHING.*\n$/),
  });
});

test("a block, and a change that no signer has confirmed, name each place that may lack them", async () => {
  const site = template.copy();
  const unconfirmed = await say(site, "client set order-bot --allow reply");
  expect(unconfirmed.stdout).toMatch(/No signer runs.*No replica was asked.*status --ops.*or stop the gateway/s);
  await serve(site);
  const blocked = await say(site, "client revoke order-bot");
  expect(blocked.stdout).toMatch(/In force.*No replica was asked.*status --ops.*A gateway follows.*audit exposure/s);
});

test("after a recovery, status lists the stolen key and does not offer to let it back in", async () => {
  const site = template.copy();
  await serve(site);
  await say(site, "client revoke order-bot");
  expect((await say(site, "status")).stdout.match(/To end it.*/g)).toEqual([
    "To end it: line-signer client enable order-bot",
  ]);
  await say(site, "client enable order-bot");
  await say(site, "client renew order-bot --out OUT");
  const { stdout } = await say(site, "status");
  expect(stdout).toContain(site.settings().clients["order-bot"].issued[0].keySha256);
  expect(stdout).not.toMatch(/unblock|To end it/);
});
