import { createHmac, generateKeyPairSync, randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Seal } from "../../src/operator/seal/seal.js";
import { Semaphore } from "../../src/shared/semaphore.js";
import { startSimulator } from "../../src/simulator/index.js";
import { caller } from "../support/https.js";
import { cli, MAIN, start } from "../support/process.js";
import { cleanUp, tempFolder } from "../support/scratch.js";
import { botFiles, CHANNEL_ID, KID, serve, siteAt, writeAtomically } from "../support/site.js";
import { readContents } from "../support/tree.js";

/** Each command that the help lists, as its words. */
async function commands(parent: string[] = []): Promise<string[]> {
  const list = (await cli([...parent, "--help"])).stdout.split("Commands:")[1] ?? "";
  const names = [...list.matchAll(/^ {2}([a-z][a-z-]*)/gm)].map(([, name]) => name).filter((name) => name !== "help");
  if (parent.length > 0) return names.length > 0 ? names.map((name) => `${parent} ${name}`) : parent;
  return (await Promise.all(names.map((name) => commands([name])))).flat();
}

test("no command, route, log or metric shows a key, a secret, an assertion or a token", async () => {
  const cwd = tempFolder();
  const site = siteAt(join(cwd, "signer"));
  const line = await startSimulator();
  cleanUp(() => line.close());

  const key = generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey;
  const jwk = key.export({ format: "jwk" });
  const [secret, passphrase, body] = [1, 2, 3].map(() => randomBytes(16).toString("hex"));
  const pem = key.export({ format: "pem", type: "pkcs8" }).toString();
  const brought = { jwk: JSON.stringify(jwk), pem, cut: pem.slice(0, 1200), secret, passphrase };
  for (const [name, content] of Object.entries(brought)) writeFileSync(join(cwd, name), content);
  line.addChannel({ id: CHANNEL_ID, secret });
  line.registerKey(CHANNEL_ID, { kty: "RSA", alg: "RS256", use: "sig", n: jwk.n, e: jwk.e }, KID);

  const secrets = [
    secret,
    passphrase,
    body,
    jwk.d,
    jwk.p,
    jwk.q,
    createHmac("sha256", secret).update(body).digest("base64"),
  ];
  async function noteKeys() {
    const sealFile = readFileSync(join(site.dir, "seal.key"));
    secrets.push(JSON.parse(sealFile.toString()).keys[0].k);
    for (let text of Object.values(readContents(cwd))) {
      if (text?.startsWith("eyJ")) {
        const { cty } = JSON.parse(Buffer.from(text.split(".")[0], "base64url").toString());
        text = (await Seal.parse(sealFile, "seal").open(Buffer.from(text), "file", cty)).toString();
      }
      if (text?.includes("PRIVATE KEY")) secrets.push(...(text.match(/^[\w+/=]{64}$/gm) ?? []));
    }
  }

  const env: Record<string, string> = { LINE_SIGNER_CONFIG: site.config, LINE_SIGNER_LINE_URL: line.url };
  const shown: string[] = [];
  const ran: string[] = [];
  // With many more at once, a busy machine makes a command miss its own time limit.
  const processes = new Semaphore(3, 300_000);
  async function go(words: string, code: number, input?: string) {
    await processes.take();
    const result = await cli(words.split(" "), { cwd, env, input });
    processes.giveBack();
    expect(result.code, `${words}: ${result.stderr}`).toBe(code);
    ran.push(words);
    shown.push(result.stderr, result.stdout);
    return result.stdout;
  }
  /** For the commands whose result is the credential. */
  async function credential(words: string) {
    await go(words, 0);
    const value = (shown.pop() as string).trim();
    secrets.push(value.slice(-40));
    return value;
  }

  await go("init signer --listen 127.0.0.1:0 --ops 127.0.0.1:0", 0);
  await go(`channel add shop --id ${CHANNEL_ID} --import jwk --json`, 0);
  await go(`key activate shop --kid ${KID}`, 0);
  await go("channel secret shop", 0, secret);
  await go("client add bot --channel shop --out bot", 0);
  const signer = await serve(site);
  Object.assign(env, {
    LINE_SIGNER_URL: signer.url,
    LINE_SIGNER_CERT: "bot/client.crt",
    LINE_SIGNER_KEY: "bot/client.key",
    LINE_SIGNER_CA: "bot/ca.crt",
  });

  const assertion = await credential("assertion shop");
  const token = await credential("token shop --kind v2.1");
  await Promise.all([
    ...["key public shop", "key list", "client list", "client show bot", "check", "doctor shop", "token list shop"].map(
      (w) => go(w, 0),
    ),
    ...["inspect shop", "channel list"].map((words) => go(words, 0)),
    go(`key activate shop --kid ${secret}`, 1),
    go("token verify", 0, token),
    go("audit trace", 0, assertion),
    // Each of these is given a secret where something else belongs.
    ...["jwk", "pem", "secret"].map((file) => go(`check --config ${file}`, 1)),
    go("check --seal jwk", 1),
    go("key import shop cut --passphrase-file passphrase", 1),
    go("key import shop secret", 1),
    go("channel secret shop --file pem", 1),
    go(`channel secret shop ${secret}`, 2),
    go("client renew bot --out x --csr pem", 1),
    go("client revoke bot --cert pem", 1),
    go("audit verify --public-key pem", 1),
    go(`audit trace ${assertion}`, 2),
    go("audit trace", 1, token),
    go(`token verify ${token}`, 2),
    go("token verify", 1, assertion),
    go("token revoke --secret-file passphrase", 1, token),
    go("token revoke --token-file secret", 1),
    go("doctor shop --cert pem", 1),
    go("messages draft pem", 1),
    go("messages test secret --client bot --as reply", 1),
    go("assertion shop --key cut --passphrase-file passphrase", 1),
  ]);
  await go("token revoke --secret-file secret", 0, token);
  writeFileSync(join(cwd, "real.env"), `LINE_CHANNEL_ACCESS_TOKEN=${token}\nLINE_CHANNEL_SECRET=${secret}\n`);
  await Promise.all(["real.env", "pem", "secret"].map((file) => go(`gateway shop --listen 0 --bot-env ${file}`, 1)));
  line.deleteKey(CHANNEL_ID, KID);
  await Promise.all(["token shop", "token list shop", "doctor shop"].map((words) => go(words, 1)));

  const bot = caller(signer.url, botFiles(join(cwd, "bot")));
  const replies = await Promise.all([
    bot.identity(),
    bot.assertion({ channel: secret }),
    bot.assertion({ channel: "shop", [secret]: assertion }),
    bot.send("POST", "/v1/assertions", pem, { "content-type": "application/json", authorization: token }),
    bot.send("GET", `/${token}?${assertion}`),
    bot.send("GET", `/%zz${secret}`),
    bot.webhook(body, { "x-line-signature": secret }),
    bot.webhook(body, {}, secret),
  ]);
  shown.push(JSON.stringify(replies));

  const good = readFileSync(site.config);
  for (const bad of [pem, JSON.stringify(jwk), good.toString().replace("keys/shop-1.jwe", JSON.stringify(pem))])
    await signer.reloading(() => writeAtomically(site.config, bad));
  await signer.reloading(() => writeAtomically(site.config, good));
  await go("stand-in-cert --out stand-in", 0);
  await noteKeys();
  for (const words of [
    "key generate shop",
    "key retire shop --unregistered",
    "ca rotate",
    "client renew bot --out bot2",
    "server renew --force",
    "ca retire --force",
    "seal rotate",
    "client revoke bot",
    "client enable bot",
    `unblock ${"b".repeat(64)}`,
    "channel disable shop",
    "channel enable shop",
    "status",
    "status --json",
    "client set bot --rate-limit 60/1m",
    "channel set shop --id 1",
    "client remove bot",
    "channel remove shop",
  ])
    await go(words, 0);
  await noteKeys();
  shown.push(
    (await signer.ops("/metrics")).text,
    (await signer.ops("/status")).text,
    JSON.stringify(await signer.stop()),
  );
  await Promise.all(
    ["audit verify", "audit search", "audit report", "audit access --channel shop", "audit exposure --client bot"].map(
      (words) => go(words, 0),
    ),
  );
  await Promise.all([
    ...["schema", "completion bash", `diff ${site.config} ${site.config}`].map((words) => go(words, 0)),
    go("audit recipients --client bot", 1),
    go("audit prune --keep 90d", 1),
    go("audit reconcile -", 1, token),
  ]);
  shown.push(JSON.stringify(readContents(site.auditDir)), readFileSync(site.config, "utf8"));

  // These two make their own credentials, so their output is searched by shape.
  const simulator = start(process.execPath, [MAIN, "simulate", "--listen", "127.0.0.1:0"]);
  await simulator.printed("stdout", /http:/);
  await go("demo", 0);
  shown.push(JSON.stringify(simulator.output));

  const everything = shown.join("\n");
  const pieces = secrets.flatMap((each) => each?.match(/.{24}/g) ?? []);
  expect(pieces.length).toBeGreaterThan(100);
  // A private key's PEM begins as every other does, and holds the public modulus too.
  expect(pieces.filter((piece) => everything.includes(piece) && !jwk.n?.includes(piece))).toEqual([]);
  expect(everything).not.toMatch(/eyJ[\w-]+\.eyJ|PRIVATE KEY-----/);
  ran.push("serve", "simulate");
  expect((await commands()).filter((name) => !ran.some((words) => words.startsWith(name)))).toEqual([]);
});
