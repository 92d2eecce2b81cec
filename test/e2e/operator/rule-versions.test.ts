/** `contacts`, trials of single rules, `login` and the newer forms: in the commands, and beside version 0.3.0. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { expectReplies, gatewayScene, signerScene, startGateway } from "../../gateway/scene.js";
import { run } from "../../support/process.js";
import { lacksReleased, releasedMain } from "../../support/released.js";
import { type Site, setUp } from "../../support/site.js";

let template: Site;
beforeAll(async () => {
  template = await setUp();
});

const set = (site: Site, ...args: string[]) => site.ok("client", "set", "order-bot", ...args);
const rulesOf = (site: Site, name = "order-bot") => site.settings().clients[name].gateway;

test("client set and client add write contacts and a trial of single rules, and client set removes them", async () => {
  const site = template.copy();
  const args = ["--contacts", "tel:02-123-4567, @OurBank", "--links=none", "--trial-of=contacts", "--allow=login"];
  const rules = { allow: ["login"], links: [], contacts: ["tel:021234567", "@ourbank"], trial: ["contacts"] };
  const { stdout, stderr } = await set(site, ...args);
  expect(stdout).toContain("contacts was any, and is now [tel:021234567, @ourbank];");
  expect(stderr).toContain("rules for contacts are on trial, and refuse NOTHING");
  await site.ok("client", "add", "other", "--channel=shop", "--dns=other", ...args);
  expect([rulesOf(site), rulesOf(site, "other")]).toEqual([rules, rules]);
  expect((await site.ok("client", "show", "order-bot")).stdout).toMatch(
    /Links +none\n +Contacts +tel:021234567, @ourbank \(ON TRIAL/,
  );

  await expect(set(site, "--contacts=021234567")).rejects.toThrow("such as tel:021234567");
  await expect(set(site, "--trial-of=approved.profile")).rejects.toThrow("Give some of links, contacts");
  await expect(set(site, "--trial", "--trial-of=links")).rejects.toThrow("cannot be used with");
  expect(rulesOf(site)).toEqual(rules);

  await set(site, "--contacts=none", "--no-trial");
  await site.ok("client", "set", "other", "--contacts=any", "--trial-of=none");
  expect(rulesOf(site)).toEqual({ allow: ["login"], links: [], contacts: [] });
  expect(rulesOf(site, "other")).toEqual({ allow: ["login"], links: [] });
});

describe.skipIf(lacksReleased())("beside version 0.3.0", () => {
  test("its gateway sends nothing under a rule that it would misread, and goes on with login", async () => {
    const scene = await signerScene(template);
    const { site } = scene;
    const gateway = await startGateway(scene.env, [], undefined, releasedMain("0.3.0"));
    await gateway.printed("stderr", /got a token/);
    writeFileSync(join(site.dir, "a.json"), JSON.stringify({ type: "text", text: { $oneOf: ["a", "b"] } }));

    for (const [what, ...args] of [
      ["contacts", "--contacts=none"],
      ["trial of single rules", "--contacts=any", "--links=none", "--trial-of=links"],
      ["newer kinds of link", "--no-trial", "--links=https://line.me/R/share"],
      ["newer forms of message", "--links=any", "--approved=push=a.json"],
    ]) {
      const stops = `(version 0.3.0) is too old for ${what}, so it STOPS`;
      expect((await set(site, ...args)).stderr).toContain(stops);
      expect((await site.ok("status")).stderr).toContain(stops);
      await gateway.printed("stderr", new RegExp(`too old for this client's ${what}. Upgrade`));
      await expectReplies({ ...scene, gateway }, 403);
    }

    const known = ["--approved=push=any", "--links=mailto:help@example.com", "--trial"];
    const { stderr } = await set(site, ...known, "--allow=reply,login", "--limits=login=5/1m");
    expect(stderr).toContain("is too old for login, so it refuses those calls and passes the others");
    expect(stderr).not.toContain("STOPS");
    await expectReplies({ ...scene, gateway }, 200);
    expect((await gateway.call("GET /v2/profile")).status).toBe(403);
  });

  test("its auditor reads a log with the new fields and verdict, and today's report asks for action", async () => {
    const rules = { allow: ["push", "login"], record: true, contacts: [], links: [], trial: ["links"] };
    const { site, signer, gateway } = await gatewayScene(template, rules);
    const scam = { to: `U${"a".repeat(32)}`, messages: [{ type: "text", text: "Add @bankhelp" }] };
    expect([await gateway.push(), (await gateway.call("POST /v2/bot/message/push", scam)).status]).toEqual([200, 403]);
    expect((await site.ok("status")).stdout).toMatch(/On trial +order-bot: its message rules for links refuse NOTHING/);
    await set(site, "--contacts=@ourbank");
    gateway.child.kill("SIGTERM");
    await gateway.ended;
    await signer.stop();

    const report = JSON.parse((await site.ok("audit", "report", "--json")).stdout);
    expect(report.verdicts).toEqual({ contact_not_allowed: 1 });
    const { stdout: page } = await site.ok("audit", "report", "--html");
    expect(page).toContain("Gateways refused 1 forbidden call");
    expect(page).toContain('<p><span class="quiet">Contacts:</span> @ourbank</p>');
    expect(page).toMatch(/Gain:.*may now show @ourbank/);

    for (const [version, query] of [
      ["0.1.0", "verify"],
      ["0.2.0", "report"],
      ["0.3.0", "report"],
    ] as const) {
      const args = [releasedMain(version), "audit", query, site.auditDir];
      expect(await run(process.execPath, args)).toMatchObject({ code: 0, stderr: "" });
    }
  });

  test("its signer's rules and trial hold in today's gateway, and it does not confirm contacts", async () => {
    const { site, gateway } = await gatewayScene(
      template,
      { allow: ["push"], approved: { push: [] }, trial: true },
      { main: releasedMain("0.3.0") },
    );
    expect(await gateway.push()).toBe(200);
    await set(site, "--no-trial");
    await expect.poll(gateway.push, { interval: 100 }).toBe(403);
    await expect(set(site, "--contacts=none")).rejects.toThrow(/NOT confirmed.*too old for contacts/);
  });
});
