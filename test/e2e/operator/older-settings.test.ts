/**
 * While signer.yaml has a mistake, the signer keeps older settings, in which names may mean something else. A command
 * then takes the access away, or says that it is not confirmed.
 */
import { beforeAll, expect, test } from "vitest";
import { caller, outcomeOf } from "../../support/https.js";
import { type Loose, type Site, serve, setUp } from "../../support/site.js";

let template: Site;
beforeAll(async () => {
  template = await setUp();
});

/** A running signer, and a file that has the edit and a misspelt field. */
async function afterEdit(edit: (settings: Loose) => unknown) {
  const site = template.copy();
  const bot = caller((await serve(site)).url, site.bot);
  site.edit((settings) => {
    edit(settings);
    settings.asertionTtl = "5m";
  });
  await site.caughtUp();
  const ask = () => outcomeOf(bot.assertion({ channel: "shop", token_exp: 3600 }));
  return { site, bot, ask, run: (line: string) => site.run(line.split(" ")) };
}

const IN_FORCE = { code: 0, stdout: expect.stringContaining("In force") };
const NOT_CONFIRMED = { code: 1, stderr: expect.stringContaining("NOT confirmed") };

const renameClient = (settings: Loose) =>
  Object.assign(settings, { clients: { orders: settings.clients["order-bot"] } });

test.each([
  ["--withdraw shop", "403 channel_not_allowed"],
  ["--from 10.0.0.0/8", "403 client_not_allowed"],
  ["--max-token-ttl 10m", "403 token_exp_too_long"],
])("client set %s reaches a client that was renamed", async (option, refusal) => {
  const { ask, run } = await afterEdit(renameClient);
  expect(await ask()).toBe("200");
  expect(await run(`client set orders ${option}`)).toMatchObject(IN_FORCE);
  expect(await ask()).toBe(refusal);
});

test("an unfinished copy of an entry does not narrow the client that it was copied from", async () => {
  const { ask } = await afterEdit(({ clients }) => {
    clients.copy = { identity: clients["order-bot"].identity, channels: [] };
  });
  expect(await ask()).toBe("200");
});

test("a rate limit with a larger burst and a lower rate lowers the rate", async () => {
  const { bot, run } = await afterEdit(() => {});
  expect(await run("client set order-bot --rate-limit 1000/1d")).toMatchObject(IN_FORCE);
  expect((await bot.identity()).body.rate_limit).toEqual({ max: 600, window_seconds: 51_840 });
});

test("client remove blocks the identity that the signer knows, and not only the one in the file", async () => {
  const { ask, run } = await afterEdit(({ clients }) =>
    Object.assign(clients["order-bot"], { identity: { cn: "another" }, issued: [] }),
  );
  expect([await run("client remove order-bot"), await ask()]).toMatchObject([IN_FORCE, "403 client_not_allowed"]);
});

test("what the signer still serves is not confirmed", async () => {
  const cases: [command: string, edit: (settings: Loose) => unknown][] = [
    [
      "client set order-bot --withdraw outlet",
      ({ channels, clients }) => {
        Object.assign(channels, { outlet: channels.shop, shop: { ...channels.shop, id: "2" } });
        clients["order-bot"].channels = ["outlet", "shop"];
      },
    ],
    ["channel set shop --id 42", ({ channels }) => Object.assign(channels.shop, { id: "41" })],
    ["channel set shop --id 42", ({ channels }) => Object.assign(channels.shop, { id: "42" })],
    [
      "channel remove shop",
      ({ channels, clients }) => {
        channels.shop.id = "41";
        clients["order-bot"].channels = ["shop", "missing"];
      },
    ],
  ];
  const checks = cases.map(async ([command, edit]) => {
    const { ask, run } = await afterEdit(edit);
    expect([await run(command), await ask()], command).toMatchObject([NOT_CONFIRMED, "200"]);
  });
  await Promise.all(checks);
});
