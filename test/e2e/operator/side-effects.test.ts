/** A command stops no message and lifts no limit in silence, unless it was asked to. */
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { type Site, setUp } from "../../support/site.js";

let template: Site;
beforeAll(async () => {
  template = await setUp();
  // Any two of them fit in a client's 512 KiB, and no three.
  const messages = Array(40).fill({ type: "text", text: "a".repeat(4900) });
  for (const name of ["otp", "a", "b"]) writeFileSync(join(template.dir, `${name}.json`), JSON.stringify(messages));
  writeFileSync(join(template.dir, "broken.json"), "[{},]");
});

function siteWith(gateway: object) {
  const site = template.copy();
  site.edit(({ clients }) => Object.assign(clients["order-bot"], { gateway }));
  return site;
}

test.each([
  ["pushes another group's file out", { push: "otp.json" }, "reply=a.json,b.json", /otp.json approves nothing.*512/],
  ["does not fit itself", { push: "otp.json" }, "push=otp.json,a.json,b.json", /b.json approves nothing/],
  ["is broken in another group", { reply: "broken.json", push: "otp.json" }, "push=broken.json", /broken.json/],
  [
    "loses its place in a client that is too large",
    { reply: "otp.json", push: ["a.json", "b.json", "otp.json"] },
    "reply=none",
    /otp.json approves nothing/,
  ],
])("client set saves nothing if a file %s", async (_, approved, change, cause) => {
  const site = siteWith({ approved });
  const before = readFileSync(site.config, "utf8");
  const { code, stdout, stderr } = await site.run(["client", "set", "order-bot", "--approved", change]);
  expect([code, stdout, readFileSync(site.config, "utf8")]).toEqual([1, "", before]);
  expect(stderr).toContain("nothing was saved");
  expect(stderr).toMatch(cause);
});

test("client add saves nothing for a broken file that another client has too", async () => {
  const site = siteWith({ approved: { push: "broken.json" } });
  const { code, stderr } = await site.run(
    "client add new --dns new --channel shop --approved push=broken.json".split(" "),
  );
  expect([code, stderr]).toEqual([1, expect.stringContaining("broken.json approves nothing")]);
  expect(site.settings().clients.new).toBeUndefined();
});

test("files that do not load hold up no command that takes access away", async () => {
  const approved = { reply: ["broken.json"], push: ["otp.json", "a.json", "b.json"], multicast: ["a.json"] };
  const site = siteWith({ approved });
  site.edit(({ clients }) => {
    clients.twin = { identity: { dns: "twin" }, channels: ["shop"], gateway: { approved } };
  });
  await site.ok("client", "set", "order-bot", "--approved", "multicast=none", "--withdraw", "shop");
  await site.ok("client", "remove", "order-bot");
  await site.ok("client", "revoke", "twin");
  expect(site.settings().clients).toEqual({ twin: expect.objectContaining({ disabled: true }) });
});

test("a change to one client's files leaves those of a client that shares them by an anchor", async () => {
  const site = siteWith({ approved: { push: ["otp.json"] } });
  site.edit(({ clients }) => {
    clients.twin = { identity: { dns: "twin" }, channels: ["shop"], gateway: clients["order-bot"].gateway };
  });
  expect(readFileSync(site.config, "utf8")).toMatch(/gateway: \*/);
  await site.ok("client", "set", "order-bot", "--approved", "push=a.json,b.json");
  expect(site.settings().clients.twin.gateway).toEqual({ approved: { push: ["otp.json"] } });
});

test.each([
  ["recipients=5000/1h", ["push=600/1m", "push=20000/1d"], { recipients: "5000/1h" }],
  ["push=60/1m", ["push=20000/1d"], { push: "60/1m" }],
  ["none", [], undefined],
])("--limits %s warns of each limit that it drops unasked", async (given, dropped, limits) => {
  const site = siteWith({ allow: ["push"], limits: { push: ["600/1m", "20000/1d"] } });
  const { stderr } = await site.ok("client", "set", "order-bot", "--limits", given);
  expect([...stderr.matchAll(/^warning: the limit (\S+) is DROPPED/gm)].map(([, limit]) => limit)).toEqual(dropped);
  expect(site.settings().clients["order-bot"].gateway.limits).toEqual(limits);
});
