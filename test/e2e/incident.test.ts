/** docs/incident.md, docs/stolen-token.md and the auditor's commands, from their pages. The guest runs systemd's lines. */
import { cpSync, existsSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { verifyToken } from "../../src/client/index.js";
import { variablesOf } from "../client/real-signer.js";
import { HELLO, SECRET, sceneAround } from "../client/scene.js";
import { gatewayScene, siteWithSecret, startGateway } from "../gateway/scene.js";
import { caller } from "../support/https.js";
import { shellBlocks } from "../support/manual.js";
import { CHECKOUT } from "../support/must.js";
import { freePort } from "../support/ports.js";
import { MAIN, start } from "../support/process.js";
import { tempFolder } from "../support/scratch.js";
import { botFiles, type Site, serve, writeAtomically } from "../support/site.js";

let template: Site;
beforeAll(async () => {
  template = await siteWithSecret();
});

const makeId = (kind: string, n: number) => kind + n.toString(16).padStart(32, "0");
const steps = (heading: string) => shellBlocks("incident.md", heading);

/** Runs a page's commands in a folder of its own, with this site's folders in place of those under systemd. */
function terminal(
  site: Pick<Site, "dir" | "auditDir" | "config">,
  variables: object,
  more: Record<string, string> = {},
) {
  const [home, bin] = [tempFolder(), tempFolder()];
  symlinkSync(MAIN, join(bin, "line-signer"));
  const PATH = [bin, dirname(process.execPath), process.env.PATH].join(delimiter);
  const env = { PATH, HOME: home, LINE_SIGNER_CONFIG: site.config, ...variables };
  /** Step 2 makes this folder, and the reader stays in it. */
  const cwd = join(home, "incident-12");
  const places = {
    "/etc/line-signer/": `${site.dir}/`,
    "/var/lib/line-signer/audit": site.auditDir,
    "/opt/line-signer": CHECKOUT,
    ...more,
  };
  const launch = (script: string) => {
    const local = Object.entries(places).reduce((text, [from, to]) => text.replaceAll(from, to), script);
    return start("sh", ["-ec", local], { cwd: existsSync(cwd) ? cwd : home, env });
  };
  async function ok(script: string) {
    const result = await launch(script).ended;
    expect(result.code, `${script}\n${result.stdout}${result.stderr}`).toBe(0);
    return result.stdout + result.stderr;
  }
  return { cwd, launch, ok };
}

test("from a break-in to the warning's arrival at each customer, and back to work", async () => {
  const rules = { allow: ["reply", "push", "multicast"], record: true };
  const { site, signer, line, front, gateway, env } = await gatewayScene(template, rules);
  const innocent = await site.addBot("news-bot");
  const port = await freePort();
  const since = new Date().toISOString();
  const places = {
    "https://127.0.0.1:8443": signer.url,
    "--listen 8099": `--listen ${port}`,
    ":8099": `:${port}`,
    "/var/lib/line-signer-gateway/order-bot/bot.env": gateway.botEnv,
  };
  const { cwd, launch, ok } = terminal(site, { LINE_SIGNER_LINE_URL: front.url }, places);
  await ok(steps("Prepare")[0]);

  const victims = Array.from({ length: 1203 }, (_, n) => makeId("U", n));
  const group = makeId("C", 1);
  for (const to of [victims.slice(0, 500), victims.slice(500, 1000), victims.slice(900)])
    expect((await gateway.call("POST /v2/bot/message/multicast", { ...HELLO, to })).status).toBe(200);
  expect((await gateway.call("POST /v2/bot/message/push", { ...HELLO, to: group })).status).toBe(200);

  expect(await ok(steps("1.")[0])).toContain("In force");
  await gateway.printed("stderr", /shut out/);
  expect([await gateway.push(), (await caller(signer.url, innocent).assertion()).status]).toEqual([403, 200]);
  expect((await ok(steps("2.")[0])).match(/chain intact/g)).toHaveLength(2);

  const [startStandby, warn] = steps("4.");
  const standby = launch(startStandby.replace("line-signer gateway", "exec $&").replace(/ &$/, ""));
  await standby.printed("stderr", /got a token/);
  const warning = [JSON.parse(readFileSync(join(site.dir, "warning.json"), "utf8"))];
  let seen = line.messages.length;
  function takeArrivals() {
    const arrivals = line.messages.slice(seen);
    seen = line.messages.length;
    for (const { messages } of arrivals) expect(messages).toEqual(warning);
    return arrivals.flatMap(({ kind, to, recipients }) => recipients ?? to ?? kind);
  }

  // These logs do not reach back three days.
  expect(await launch(steps("3.")[0]).ended).toMatchObject({ code: 1, stderr: expect.stringContaining("begins only") });
  expect(await launch(warn).ended).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/nothing was sent.*--everyone/),
  });
  expect(takeArrivals()).toEqual([]);

  expect(await ok(steps("3.")[0].replace("3d", since))).toContain("127.0.0.1, for shop");

  front.answer = (_, response) => response.writeHead(500).end("{}");
  expect(await launch(warn).ended).toMatchObject({ code: 1, stderr: expect.stringContaining("NOT all were warned") });
  front.answer = undefined;
  expect(await ok(warn)).toContain("Users: 1203. Groups and rooms: 1.");
  expect(takeArrivals()).toEqual([...victims, group]);
  await ok(warn);
  expect(takeArrivals()).toEqual([]);
  await ok(`${warn} --everyone`);
  expect(takeArrivals()).toEqual(["broadcast"]);

  const withFiles = (message: string, csv: string) => {
    writeFileSync(join(cwd, "other.json"), message);
    writeFileSync(join(cwd, "other.csv"), csv);
    return launch(warn.replace(/\S+warning.json customers.csv/, "other.json other.csv")).ended;
  };
  const failure = (cause: string) => ({ code: 1, stderr: expect.stringContaining(cause) });
  const late = makeId("U", 5000);
  expect(await withFiles(JSON.stringify(HELLO.messages), `id\n${late}`)).toMatchObject(failure("403"));
  expect(await withFiles(JSON.stringify(warning), "")).toMatchObject(failure("Make it again"));
  expect(await withFiles(JSON.stringify(warning), "id,kind\r\n")).toMatchObject(failure("the list is empty"));
  for (const doubt of ["everyone", "unknown"])
    expect(await withFiles(JSON.stringify(warning), `id\n${late}\n${doubt}`)).toMatchObject(
      failure("nothing was sent"),
    );
  // As a spreadsheet saves it, with a phone number's hash and an ID that the intruder made up.
  const edited = `\uFEFFid,kind\r\nUx,user\r\n${late},user\r\n${"a".repeat(64)},phone\r\n`;
  expect(await withFiles(JSON.stringify(warning), edited)).toMatchObject(failure("NOT warned: 2 more"));
  expect(takeArrivals()).toEqual([late]);
  // LINE does not know the first of these, and refuses each call that names it.
  const [unknown, known] = [makeId("U", 6000), makeId("U", 6001)];
  let refusals = 0;
  front.answer = (_, response) => {
    if (++refusals === 2) front.answer = undefined;
    response.writeHead(400).end("{}");
  };
  expect(await withFiles(JSON.stringify(warning), `id\n${unknown}\n${known}`)).toMatchObject(
    failure(`NOT warned: ${unknown}`),
  );
  expect(takeArrivals()).toEqual([known]);
  standby.child.kill();
  await standby.ended;
  expect(await launch(warn).ended).toMatchObject(failure("the gateway did not answer"));

  const [replaceStandIns, letBackIn] = steps("5.");
  gateway.child.kill("SIGKILL");
  await ok(replaceStandIns.replace(/^systemctl .*/, ""));
  await ok(letBackIn);
  const rebuilt = await startGateway({ ...env, ...variablesOf(botFiles(join(cwd, "renewed"))) }, [], gateway.botEnv);
  await rebuilt.printed("stderr", /got a token/);
  const withOldToken = await rebuilt.call("GET /v2/bot/info", undefined, { authorization: gateway.authorization });
  const withOldKey = await caller(signer.url, site.bot).assertion();
  expect([withOldToken.status, withOldKey.status, await rebuilt.push()]).toEqual([401, 403, 200]);
});

test("on two replicas, a stolen token is traced and revoked, the auditor sees it, and the bot comes back", async () => {
  const [site, replica] = [template.copy(), template.copy()];
  const inspector = await site.addBot("inspector");
  async function copyToReplica() {
    writeAtomically(replica.config, readFileSync(site.config));
    await site.ok("status", "--ops", a.opsUrl, "--ops", b.opsUrl, "--wait", "60s");
  }
  const [a, b] = await Promise.all([serve(site), serve(replica)]);
  const shop = { id: site.channelId, jwk: site.jwk, kid: site.kid };
  const { line, signer: intruder } = await sceneAround({ url: a.url, ...site.bot }, [shop]);
  const token = await intruder.tokens("shop").get();
  await fetch(`${line.url}/v2/bot/channel/webhook/endpoint`, {
    method: "PUT",
    headers: { authorization: `Bearer ${token}`, "content-type": "application/json" },
    body: JSON.stringify({ endpoint: "https://intruder.example/" }),
  });
  const leaked = (await caller(b.url, site.bot).assertion()).body.client_assertion;

  const { cwd, launch, ok } = terminal(site, {
    LINE_SIGNER_LINE_URL: line.url,
    LINE_SIGNER_URL: a.url,
    ...variablesOf(inspector),
  });

  await ok(steps("1.")[0]);
  await copyToReplica();
  for (const { url } of [a, b]) expect((await caller(url, site.bot).assertion()).status).toBe(403);
  // This bot has no call log, so that one line fails.
  await ok(`set +e\n${steps("2.")[0]}`);
  await ok(`mkdir evidence/b && cp -p ${replica.auditDir}/*.jsonl evidence/b`);

  for (const [name, text] of Object.entries({ "leaked.txt": leaked, "token.txt": token, "secret.txt": SECRET }))
    writeFileSync(join(cwd, name), text);
  cpSync(join(site.dir, "checkpoint.pub"), join(cwd, "checkpoint.pub"));
  const page = (heading: string) => shellBlocks("stolen-token.md", heading).join("\n");
  expect(await ok(page("1."))).toMatch(/2 assertions.*order-bot received it/s);
  expect(await ok(page("2."))).toContain("Revoked.");
  expect(await verifyToken(token, { lineUrl: line.url })).toEqual({ valid: false });
  expect(await launch(page("3.")).ended).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("https://intruder.example"),
  });
  expect(await ok(shellBlocks("audit.md", "The auditor's")[0])).toContain("order-bot");
  expect(readFileSync(join(cwd, "report.csv"), "utf8")).toContain("incident 12");

  await ok(steps("5.")[1]);
  await copyToReplica();
  for (const { url } of [a, b]) {
    const replies = await Promise.all(
      [site.bot, botFiles(join(cwd, "renewed"))].map((bot) => caller(url, bot).assertion()),
    );
    expect(replies.map(({ status }) => status)).toEqual([403, 200]);
  }
});
