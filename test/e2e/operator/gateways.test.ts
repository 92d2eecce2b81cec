/** What `status` and `client set` say of the gateways. */
import { beforeAll, describe, expect, test } from "vitest";
import { VERSION } from "../../../src/shared/version.js";
import { expectReplies, gatewayScene, signerScene, startGateway } from "../../gateway/scene.js";
import { caller } from "../../support/https.js";
import { run } from "../../support/process.js";
import { lacksReleased, releasedMain } from "../../support/released.js";
import { type Site, serve, setUp } from "../../support/site.js";

let template: Site;
beforeAll(async () => {
  template = await setUp();
  await template.addBot("other-bot");
});

const listGateways = async (site: Site) => (await site.caughtUp()).gateways;

test("status lists a gateway with its client, address, version and last contact, and no other caller", async () => {
  const { site, signer, env } = await signerScene(template);
  await caller(signer.url, site.bot).identity();
  expect(await listGateways(site)).toEqual([]);

  const before = Date.now();
  await (await startGateway(env)).printed("stderr", /got a token/);
  const { gateways } = JSON.parse((await site.ok("status", "--json", "--ops", signer.opsUrl)).stdout).signers[0].status;
  const gateway = { client: "order-bot", address: "127.0.0.1", version: VERSION, active: true, tooOldFor: [] };
  expect(gateways).toEqual([{ ...gateway, lastContact: expect.any(String) }]);
  expect(Date.parse(gateways[0].lastContact)).toBeGreaterThanOrEqual(before);
  expect(await site.ok("status")).toMatchObject({
    stdout: expect.stringContaining(`Gateways       order-bot at 127.0.0.1: version ${VERSION}, last contact 2`),
    stderr: "",
  });
});

describe.skipIf(lacksReleased())("with earlier releases", () => {
  test("client set and status name the gateway that is too old for a rule, and only that one", async () => {
    const scene = await gatewayScene(template);
    const { site, env } = scene;
    const old = await startGateway(env, [], undefined, releasedMain("0.2.0"));
    await old.printed("stderr", /got a token/);
    const stops =
      /^warning: the gateway of "order-bot" at 127.0.0.1 \(version 0.2.0\) is too old for links, so it STOPS.*\n$/;

    expect((await site.ok("client", "set", "order-bot", "--links=none")).stderr).toMatch(stops);
    await expectReplies({ ...scene, gateway: old }, 403);
    const { stdout, stderr } = await site.ok("status");
    expect(stdout).toMatch(/Gateways +order-bot at 127.0.0.1: version 0.2.0, .*STOPPED/);
    expect(stderr).toMatch(stops);
    expect((await site.ok("client", "set", "other-bot", "--links=none")).stderr).toBe("");

    expect((await site.ok("client", "set", "order-bot", "--links=any")).stderr).toBe("");
    scene.setRules({ record: true, limits: { recipients: "5/1h" } });
    const tooOldFor = Object.fromEntries((await listGateways(site)).map((each) => [each.version, each.tooOldFor]));
    expect(tooOldFor).toEqual({ "0.2.0": ["record", "limits"], [VERSION]: [] });
  });

  test("a gateway of 0.3.0 is known by what it sends, and an earlier status reads today's signer", async () => {
    const { site, signer, env } = await signerScene(template);
    await (await startGateway(env, [], undefined, releasedMain("0.3.0"))).printed("stderr", /got a token/);
    expect(await listGateways(site)).toMatchObject([{ version: "0.3.0" }]);
    for (const version of ["0.2.0", "0.3.0"] as const) {
      const args = [releasedMain(version), "status", "--config", site.config, "--ops", signer.opsUrl];
      expect(await run(process.execPath, args)).toMatchObject({ code: 0, stderr: "" });
    }
  });

  test("status does not say that a signer of 0.3.0 has no gateways", async () => {
    const site = template.copy();
    const { opsUrl } = await serve(site, { main: releasedMain("0.3.0") });
    expect((await site.ok("status", "--ops", opsUrl)).stdout).toMatch(/Gateways +this version does not list them/);
  });
});
