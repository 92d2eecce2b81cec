/** The command's flags and files. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { saved } from "../client/real-signer.js";
import { SECRET } from "../client/scene.js";
import { caller } from "../support/https.js";
import { certificate } from "../support/pki.js";
import { cli } from "../support/process.js";
import { tempFolder } from "../support/scratch.js";
import { writeAtomically } from "../support/site.js";
import { modeOf, SAVED_AS } from "../support/tree.js";
import { gatewayScene, type Scene, siteWithSecret, startGateway } from "./scene.js";

const DAY = 86_400_000;

let scene: Scene;
beforeAll(async () => {
  scene = await gatewayScene(await siteWithSecret());
});

const OWN = `# The bot's settings\nexport LINE_CHANNEL_ACCESS_TOKEN="${"t".repeat(16)}"\nPORT=1\n LINE_CHANNEL_SECRET = ${"s".repeat(16)}\n`;
const run = (...args: string[]) =>
  cli(["gateway", "--listen=0", "--bot-env", join(tempFolder(), "bot.env"), ...args], { env: scene.env });

test("the stand-ins are made once, at random, for the bot's group, and then only read", async () => {
  const { gateway, env } = scene;
  const text = readFileSync(gateway.botEnv, "utf8");
  const withEquals = join(tempFolder(), "shop=bot.env");
  const [same, other] = await Promise.all([startGateway(env, [], gateway.botEnv), startGateway(env, [], withEquals)]);
  expect([modeOf(gateway.botEnv), readFileSync(gateway.botEnv, "utf8"), await same.reply()]).toEqual([
    0o640,
    text,
    200,
  ]);
  expect(new Set([gateway, other].flatMap(({ standIns }) => Object.values(standIns))).size).toBe(4);
});

test("a file of the user's own is read, however it was saved", async () => {
  const gateway = await startGateway(scene.env, ["--kind=stateless"], saved("bot.env", SAVED_AS["as UTF-16LE"](OWN)));
  const response = await gateway.call("GET /v2/bot/info", undefined, { authorization: `Bearer ${"t".repeat(16)}` });
  expect([response.status, gateway.output.stderr]).toEqual([200, expect.stringContaining('"kind":"stateless"')]);
});

test("a start that fails says why, and uses up no token", async () => {
  const taken = new URL(scene.gateway.url).host;
  const { exchanges } = scene.front;
  const cases: [string[], number, string][] = [
    [["--bot-env", saved("a", "")], 1, "has no LINE_CHANNEL_ACCESS_TOKEN"],
    [["--bot-env", saved("b", OWN.replace("s".repeat(16), "short"))], 1, "has no LINE_CHANNEL_SECRET"],
    [["--bot-env", saved("c", OWN.replace("s".repeat(16), SECRET))], 1, "holds the channel's real secret"],
    [["--bot-env", join(tempFolder(), "no/bot.env")], 1, "cannot make the stand-ins"],
    [["--ops", taken], 1, "is already in use"],
    [["--tls-cert", scene.site.bot.caFile, "--tls-key", scene.site.bot.keyFile], 1, "is not the key of"],
    [["--token-exp=10"], 1, "from 60 to"],
    [["--listen=0.0.0.0:0"], 2, "or else --plain-http"],
    [["--webhook-listen=0"], 2, "--forward together"],
    [["--webhook-listen=0", "--forward=localhost:3000"], 2, "the bot's own webhook URL"],
    [["--kind=stateless", "--token-exp=1h"], 2, "needs --kind v2.1"],
  ];
  const results = await Promise.all(cases.map(([args]) => run(...args)));
  expect(results).toMatchObject(cases.map(([, code, cause]) => ({ code, stderr: expect.stringContaining(cause) })));
  expect(scene.front.exchanges).toBe(exchanges);
});

test("with TLS, it warns of the certificate's end, and takes up a renewed one", async () => {
  const order = { usage: "serverAuth" as const, names: [{ type: "ip" as const, value: "127.0.0.1" }] };
  const nearItsEnd = { from: Date.now() - 300 * DAY, until: Date.now() + 10.5 * DAY };
  const [first, second] = [await certificate("first", { ...order, ...nearItsEnd }), await certificate("second", order)];
  const file = saved("pair.pem", first.pem + first.keyPem);
  const { url, authorization, ops, output } = await startGateway(scene.env, ["--tls-cert", file, "--tls-key", file]);
  const ask = (ca: string) =>
    caller(url, {}, { ca })
      .send("GET", "/v2/bot/info", undefined, { authorization })
      .then(({ status }) => status, String);
  const daysLeft = async () =>
    Math.floor(Number(/^\w+_expiry_seconds\S+ (\d+)/m.exec(await ops("/metrics"))?.[1]) / 86_400);
  expect([await ask(first.pem), await daysLeft()]).toEqual([200, 10]);
  writeAtomically(file, second.pem + second.keyPem);
  await expect.poll(() => ask(second.pem)).toBe(200);
  expect([await daysLeft(), output.stderr.match(/--tls-cert certificate expires soon/g)?.length]).toEqual([399, 1]);
});

test("SIGHUP changes nothing", async () => {
  scene.gateway.child.kill("SIGHUP");
  expect([await scene.gateway.reply(), await scene.gateway.reply()]).toEqual([200, 200]);
});

test("a second --forward is warned of", async () => {
  const { output } = await startGateway(scene.env, [
    "--webhook-listen=0",
    `--forward=${scene.front.url}/a`,
    `--forward=${scene.front.url}/b`,
  ]);
  expect(output.stderr).toContain("--forward is given more than once");
});
