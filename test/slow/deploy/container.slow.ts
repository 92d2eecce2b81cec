import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { dial, host } from "../../e2e/deploy/network.js";
import { decodeJwt } from "../../support/https.js";
import { manualCommands } from "../../support/manual.js";
import { botFiles, CHANNEL_ID, KID, type Loose } from "../../support/site.js";
import { lacks, lacksRoot } from "../../support/tools.js";
import { composeProject } from "./compose.js";
import { devPackagesIn } from "./dev-packages.js";
import { buildImage, type Image } from "./image.js";
import { workingCopy } from "./working-copy.js";

const STRAY_KEYS = ["seal.key", "signer/tls/server.key", "src/signer/keys/channel.json", "deploy/compose/key.txt"];

describe.skipIf(lacksRoot() || lacks("buildah") || lacks("docker-compose") || lacks("ip"))("the image", () => {
  let image: Image;

  beforeAll(async () => {
    const context = await workingCopy();
    for (const file of STRAY_KEYS) {
      mkdirSync(dirname(join(context, file)), { recursive: true });
      writeFileSync(join(context, file), "a stray key");
    }
    image = await buildImage(context);
  });

  test("holds Node 24 and the production dependencies, and no npm", async () => {
    const { stdout } = await image.start({ host: host(), command: ["node", "--version"] }).ended;
    expect(stdout).toMatch(/^v24\./);
    const home = join(image.root, "opt/line-signer");
    const { dependencies } = JSON.parse(readFileSync(join(home, "package.json"), "utf8"));
    expect(Object.keys(dependencies).filter((name) => !existsSync(join(home, "node_modules", name)))).toEqual([]);
    expect(devPackagesIn(home)).toEqual([]);
    expect(readdirSync(join(image.root, "usr/local/bin")).sort()).toEqual(["line-signer", "node"]);
  });

  test("runs the whole demo under `buildah run`, with no network", async () => {
    expect(await image.run(host(), "demo")).toContain("Everything went as promised");
  });

  test("is built from a context without the checkout's keys", async () => {
    const files = await image.contextFiles();
    expect(files).toContain("src/cli/main.ts");
    expect(files.filter((file) => STRAY_KEYS.includes(file))).toEqual([]);
  });

  test("is confined by Compose, with the signer on an internal network alone", async () => {
    const { services, networks } = (await composeProject(image)).model;
    for (const service of Object.values<Loose>(services))
      expect(service).toMatchObject({ read_only: true, cap_drop: ["ALL"], security_opt: ["no-new-privileges:true"] });
    expect(services.signer).toMatchObject({ ulimits: { core: 0 }, logging: { options: { "max-size": "10m" } } });
    expect(Object.keys(services.signer.networks).map((name) => networks[name])).toMatchObject([
      { internal: true, driver_opts: { "com.docker.network.bridge.inhibit_ipv4": "true" } },
    ]);
    expect(Object.keys(services).filter((name) => !services[name].profiles)).toEqual(["signer"]);
  });

  test("is set up from an empty folder by the manual's commands, gives an assertion, and stops on SIGTERM", async () => {
    const project = await composeProject(image);
    const commands = manualCommands("docker compose run --rm").filter(([service]) => service !== "demo-setup");
    const filled: Record<string, string> = { CHANNEL_ID, KID };
    for (const [service = "", ...args] of commands) {
      const words = args.map((word) => filled[word] ?? word);
      const { code, stderr } = await project.run(service, words);
      expect(code, stderr).toBe(0);
    }
    expect(await project.healthCheck("signer")).toMatchObject({ code: 1 });

    const signer = await project.up("signer");
    await project.healthy("signer");
    const pid = await signer.pid();
    const status = readFileSync(`/proc/${pid}/status`, "utf8");
    for (const line of [/^Uid:\t10001\t10001/m, /^CapBnd:\t0+$/m, /^NoNewPrivs:\t1$/m, /^NSpid:.*\t1$/m])
      expect(status).toMatch(line);
    const write = ["node", "-e", "fs.writeFileSync('/var/x', '')"];
    expect((await project.exec("signer", write).ended).stderr).toContain("EROFS");

    const issued = { source: join(project.folder, "issued/order-bot"), target: "/bot" };
    const ask = ["line-signer", "assertion", "shop", ...dial("https://signer:8443", botFiles("/bot"))];
    const { stdout: jwt } = await project.exec("bot", ask, [issued]).ended;
    expect(decodeJwt(jwt)).toMatchObject([{ kid: KID }, { iss: CHANNEL_ID }]);
    expect(await project.exec("signer", ["line-signer", "check"]).ended).toMatchObject({ code: 0, stderr: "" });

    await project.run("admin", ["client", "revoke", "order-bot"]);
    await expect
      .poll(async () => (await project.exec("bot", ask, [issued]).ended).stderr)
      .toContain("client_not_allowed");

    process.kill(pid, "SIGTERM");
    expect(await signer.ended).toMatchObject({ code: 0, stdout: expect.stringContaining('"server.stopped"') });
    const verify = ["audit", "verify", "--public-key=/etc/line-signer/checkpoint.pub"];
    expect(await project.run("admin", verify)).toMatchObject({ code: 0 });
    expect(await project.run("demo-setup")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("already exists"),
    });
  });

  test("runs Compose's demo profile: a bot on both networks sends a message through the HTTPS simulator", async () => {
    const project = await composeProject(image);
    expect(await project.run("demo-setup")).toMatchObject({ code: 0, stderr: "" });
    expect(await project.run("bot")).toMatchObject({
      code: 0,
      stderr: "",
      stdout: expect.stringContaining("HTTP 200"),
    });
    expect(project.running.get("signer")?.output.stdout).toContain('"assertion.issued"');
  });
});
