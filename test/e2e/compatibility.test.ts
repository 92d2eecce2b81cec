/** The two promises to users of each earlier release: their programs keep working, and their files keep opening. */
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { beforeAll, describe, expect, test } from "vitest";
import { variablesOf } from "../client/real-signer.js";
import { HELLO, listen, postWebhook, SECRET, sceneAround, startBot } from "../client/scene.js";
import { recordingLine, siteWithSecret, startGateway } from "../gateway/scene.js";
import { faults } from "../support/faults.js";
import { times } from "../support/load.js";
import { must } from "../support/must.js";
import { MAIN, run } from "../support/process.js";
import { lacksReleased, releasedMain } from "../support/released.js";
import { cleanUp, tempFolder } from "../support/scratch.js";
import { botFiles, CHANNEL_ID, KID, type Loose, serve, siteAt } from "../support/site.js";
import { ask, blockTemplate, OFF, REFUSED } from "./blocks/scene.js";

const load = (main: string, path: string) => import(pathToFileURL(join(dirname(main), "..", path)).href);

/** Each command with each of its flags, such as `client add --out`. */
async function surfaceOf(main: string) {
  const script = `
    import { Command } from "commander";
    const flags = (command, words) => [
      ...command.options.map(({ long }) => [...words, long].join(" ")),
      ...command.commands.flatMap((each) => [[...words, each.name()].join(" "), ...flags(each, [...words, each.name()])]),
    ];
    Command.prototype.parseAsync = function () { console.log(JSON.stringify(flags(this, []))); };
    await import(${JSON.stringify(pathToFileURL(main).href)});`;
  return JSON.parse((await run(process.execPath, ["--input-type=module", "--eval", script])).stdout);
}

describe.skipIf(lacksReleased()).each(["0.1.0", "0.2.0", "0.3.0"] as const)("version %s", (version) => {
  const released = () => releasedMain(version);
  const cwd = tempFolder();
  const site = siteAt(join(cwd, "signer"));
  const verify = "audit verify --public-key signer/checkpoint.pub";
  let jwk: object;

  async function command(main: string, line: string, input?: string) {
    const env = { LINE_SIGNER_CONFIG: site.config };
    const { code, stdout, stderr } = await run(process.execPath, [main, ...line.split(" ")], { cwd, env, input });
    expect(code, `${line}: ${stderr}`).toBe(0);
    return stdout;
  }

  beforeAll(async () => {
    const old = (line: string, input?: string) => command(released(), line, input);
    await old("init signer --host 127.0.0.1 --listen 127.0.0.1:0");
    ({ jwk } = JSON.parse(await old(`channel add shop --id ${CHANNEL_ID} --json`)));
    await old(`key activate shop --kid ${KID}`);
    await old("channel secret shop", SECRET);
    await old("client add order-bot --channel shop --out bot");
  });

  test("has no command, flag or export that is gone", async () => {
    const [old, present] = await Promise.all([released(), MAIN].map(surfaceOf));
    expect(old).toContain("client add --out");
    expect(present).toEqual(expect.arrayContaining(old));
    for (const path of ["client/index.js", "simulator/index.js"]) {
      const modules: Loose[] = await times(2, (n) => load(n ? MAIN : released(), path));
      const [before, now] = modules.map((module) =>
        Object.entries<Loose>(module).flatMap(([name, { prototype = {} }]) => [
          name,
          ...Object.getOwnPropertyNames(prototype).map((member) => `${name}.${member}`),
        ]),
      );
      expect(now).toEqual(expect.arrayContaining(before));
    }
  });

  test.each([
    ["its signer and today's library", released, () => MAIN],
    ["its library and today's signer", () => MAIN, released],
  ])("made the files on which %s work together", async (_, signerMain, libraryMain) => {
    const signer = await serve(site, { main: signerMain() });
    const options = { url: signer.url, ...botFiles(join(cwd, "bot")) };
    const { line } = await sceneAround(options, [{ id: CHANNEL_ID, jwk, kid: KID }]);
    const { SignerClient, verifyToken } = await load(libraryMain(), "client/index.js");
    const client = new SignerClient({ ...options, lineUrl: line.url, webhookTimeoutMs: 60_000 });
    cleanUp(() => client.close());
    expect(await client.identity()).toMatchObject({ client: "order-bot" });
    expect(await verifyToken(await client.tokens("shop").get(), { lineUrl: line.url })).toMatchObject({ valid: true });
    expect((await postWebhook((await startBot(client)).url, "{}")).status).toBe(200);
    await expect(client.assertion("loans")).rejects.toMatchObject({ code: "channel_not_allowed" });
    await signer.stop();
    // One chain, which each version has continued in its turn.
    for (const main of [released(), MAIN]) await command(main, verify);
  });

  test("still opens its files after today's commands have changed them", async () => {
    const before = readFileSync(site.config, "utf8");
    for (const line of ["client renew order-bot --out new", "key generate shop", "seal rotate"])
      await command(MAIN, line);
    expect(readFileSync(site.config, "utf8")).not.toBe(before);
    await command(released(), "check");
    expect(JSON.parse(await command(released(), `key public shop --kid ${KID}`))).toEqual(jwk);
  });
});

describe.skipIf(lacksReleased())("version 0.3.0 and today's code", () => {
  const released = () => releasedMain("0.3.0");
  const [WRITER, PAYEE] = ["1", "2"].map((digit) => `U${digit.repeat(32)}`);

  test.each([
    ["its signer, and today's gateway and auditor", released, () => MAIN],
    ["today's signer, and its gateway and auditor", () => MAIN, released],
  ])("judge, record and list a bot's calls, with %s", async (_, signerMain, otherMain) => {
    const site = await siteWithSecret();
    const other = (...args: string[]) => run(process.execPath, [otherMain(), ...args, "--config", site.config]);
    writeFileSync(join(site.dir, "hello.json"), JSON.stringify(HELLO.messages));
    site.edit(({ clients }) => {
      const rules = { links: ["https://bank.example.com"], approved: { push: ["hello.json"] } };
      clients["order-bot"].gateway = { allow: ["reply", "push"], record: true, ...rules };
    });
    const signer = await serve(site, { main: signerMain() });
    const { line, front } = await recordingLine(site);
    const bot = await listen(createServer((request, response) => request.resume().on("end", () => response.end())));
    const args = ["shop", `--url=${signer.url}`, `--line-url=${front.url}`, "--webhook-listen=0", `--forward=${bot}`];
    const gateway = await startGateway(variablesOf(site.bot), args, undefined, otherMain());
    await gateway.printed("stderr", /got a token/);
    const send = async (kind: string, body: object) =>
      (await gateway.call(`POST /v2/bot/message/${kind}`, { ...HELLO, ...body })).status;
    const scam = [{ type: "text", text: "Log in at evil.example.net" }];

    const events = [{ type: "message", replyToken: "r1", source: { type: "user", userId: WRITER } }];
    expect((await postWebhook(gateway.webhooks, JSON.stringify({ events }))).status).toBe(200);
    expect(await send("reply", { replyToken: "r1", messages: scam })).toBe(403);
    expect(await send("push", { to: PAYEE, messages: [{ type: "text", text: "Not approved" }] })).toBe(403);
    expect([await gateway.reply(), await send("push", { to: PAYEE })]).toEqual([200, 200]);
    expect(await other("client", "revoke", "order-bot")).toMatchObject({ code: 0 });
    expect([await gateway.reply(), line.messages.length]).toEqual([403, 2]);
    await signer.stop();

    const logs = [site.auditDir, join(site.auditDir, "calls")];
    const verified = await other("audit", "verify", ...logs, "--public-key", join(site.dir, "checkpoint.pub"));
    expect(verified).toMatchObject({ code: 0, stderr: "" });
    const listed = await other("audit", "recipients", "--client", "order-bot");
    expect(listed.code, listed.stdout + listed.stderr).toBe(0);
    for (const customer of [WRITER, PAYEE]) expect(listed.stdout).toMatch(new RegExp(`wrote to +${customer}`));
  });

  test.each([
    ["0.3.0 made, today's signer", released, () => MAIN],
    ["today's code made, the signer of 0.3.0", () => MAIN, released],
  ])("of the blocks that %s knows each, with nothing of them in signer.yaml", async (_, makerMain, laterMain) => {
    const template = await blockTemplate();
    const site = template.copy();
    const unblocked = readFileSync(site.config);
    const by = (main: string, line: string) =>
      must([process.execPath, main, ...line.split(" "), "--config", site.config]);
    const maker = await serve(site, { main: makerMain() });
    for (const line of [
      "client revoke outside",
      "channel disable loans",
      `client revoke order-bot --cert ${site.bot.certFile}`,
    ])
      await by(makerMain(), `${line} --reason ticket-7`);
    const made = (await site.caughtUp()).blocks;
    await maker.stop();
    expect(made.map(({ kind }) => kind).sort()).toEqual(["certificates", "channel", "client", "key"]);

    writeFileSync(site.config, unblocked);
    const signer = await serve(site, { main: laterMain() });
    expect((await site.caughtUp()).blocks).toEqual(made.map((block) => ({ ...block, inFile: false })));
    expect([
      await ask(signer, template.outside),
      await ask(signer, site.bot),
      await ask(signer, template.other, "loans"),
    ]).toEqual([REFUSED, REFUSED, OFF]);
    await by(laterMain(), "channel enable loans");
    expect(await ask(signer, template.other, "loans")).toBe("200");
  });

  test("today's signer goes on with its call log and its approved file, and both versions read the whole", async () => {
    const site = await siteWithSecret();
    // biome-ignore lint/suspicious/noTemplateCurlyInString: these are the blanks of an approved message
    const approved = { type: "text", text: "Paid ${amount} to ${words:20}. https://bank.example.com/r/${id}" };
    writeFileSync(join(site.dir, "paid.json"), JSON.stringify(approved));
    const set = "client set order-bot --allow push --record --links none --approved push=paid.json";
    await must([process.execPath, released(), ...set.split(" "), "--config", site.config]);
    const { front } = await recordingLine(site);

    // The log cannot tell apart two gateways that start at one address within half a minute.
    const earlier = faults();
    earlier.set({ clock: -120_000 });
    for (const [main, to, env] of [
      [released(), WRITER, earlier.env],
      [MAIN, PAYEE, {}],
    ] as const) {
      const signer = await serve(site, { main, env });
      const args = ["shop", `--url=${signer.url}`, `--line-url=${front.url}`];
      const gateway = await startGateway(variablesOf(site.bot), args, undefined, main);
      await gateway.printed("stderr", /got a token/);
      const push = async (payee: string) => {
        const messages = [{ type: "text", text: `Paid 1,250.50 to ${payee}. https://bank.example.com/r/A-1` }];
        return (await gateway.call("POST /v2/bot/message/push", { to, messages })).status;
      };
      expect([await push("ร้านกาแฟ"), await push("evil.com")]).toEqual([200, 403]);
      gateway.child.kill();
      await gateway.ended;
      await signer.stop();
    }

    for (const main of [released(), MAIN]) {
      const audit = (...words: string[]) => must([process.execPath, main, "audit", ...words, site.auditDir]);
      expect(
        (await audit("verify", "--public-key", join(site.dir, "checkpoint.pub"))).match(/chain intact/g),
      ).toHaveLength(2);
      const listed = await audit("recipients", "--client", "order-bot");
      for (const customer of [WRITER, PAYEE]) expect(listed).toMatch(new RegExp(`wrote to +${customer}.*paid.json`));
    }
  });
});
