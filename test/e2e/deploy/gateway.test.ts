/** The gateway's three deployments: each keeps the bot apart, and each one's command runs, also as api.line.me. */
import { once } from "node:events";
import { cpSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { type AddressInfo, connect, createServer } from "node:net";
import { dirname, join } from "node:path";
import { parseEnv } from "node:util";
import { Deployment } from "kubernetes-models/apps/v1";
import { NetworkPolicy } from "kubernetes-models/networking.k8s.io/v1";
import { PodSpec, Service } from "kubernetes-models/v1";
import { beforeAll, describe, expect, test } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import { REPLY, signerScene, siteWithSecret } from "../../gateway/scene.js";
import { caller } from "../../support/https.js";
import { shellBlocks } from "../../support/manual.js";
import { CHECKOUT, must } from "../../support/must.js";
import { MAIN, run, start } from "../../support/process.js";
import { tempFolder } from "../../support/scratch.js";
import type { Loose } from "../../support/site.js";
import { lacks } from "../../support/tools.js";

const LINE_HOSTS = ["api.line.me", "api-data.line.me"];
const MODELS = { Deployment, NetworkPolicy, Service };

const read = (path: string) => readFileSync(join(CHECKOUT, path), "utf8");
const objectsIn = (yaml: string): Loose[] => parseAllDocuments(yaml).map((document) => document.toJS());
const steps = (heading: string) => shellBlocks("gateway-deployment.md", heading);

const unit = read("deploy/systemd/line-signer-gateway@.service");
const compose = parse(read("docker-compose.yml"), { merge: true });
const overlay = parse(read("deploy/compose/stand-in.yml"), { merge: true });
const objects = objectsIn(read("deploy/kubernetes/gateway.yaml"));
const pod = objects[0].spec.template.spec;

let scene: Awaited<ReturnType<typeof signerScene>>;
/** What `stand-in-cert` made, and a client's files. */
let files: string;
beforeAll(async () => {
  scene = await signerScene(await siteWithSecret());
  files = tempFolder();
  cpSync(dirname(scene.site.bot.certFile), files, { recursive: true });
  await must([process.execPath, MAIN, "stand-in-cert", "--out", files]);
});

/** The unit's arguments, with the variables that it, a drop-in and a gateway.env set. */
function unitCommand(...texts: string[]) {
  const settings = [unit, ...texts].join("\n").replaceAll("\\\n", "");
  const value = (name: string) =>
    [...settings.matchAll(new RegExp(`(?<=^|[=" ])${name}=([^"\\n]*)`, "gm"))].at(-1)?.[1];
  const command = /^ExecStart=line-signer (.*)$/m.exec(unit)?.[1] ?? "";
  return command
    .replace(/\$(\w+)/g, (_, name) => value(name) ?? "")
    .trim()
    .split(/ +/);
}

/** Starts a deployment's command in a folder that takes the place of all its mounts, and on free ports. */
function startCommand(words: string[], through: string[] = []) {
  const folder = tempFolder();
  cpSync(files, folder, { recursive: true });
  const here = words.map((word) =>
    word
      .replace(/\$\{\w+:-(.*)\}/, "$1")
      .replace(/(?<=^|=)(\/.*|\$\{\w+_DIRECTORY\})\//, "")
      .replace(/(0\.0\.0\.0|^127\.0\.0\.1):\d+/, "127.0.0.1:0")
      .replace(/^--url=.*/, `--url=${scene.signer.url}`),
  );
  const settings = ["URL", "CHANNEL", "LINE_URL"].map(
    (name) => `LINE_SIGNER_${name}=${scene.env[`LINE_SIGNER_${name}`]}`,
  );
  const [program, ...args] = [...through, "env", ...settings, process.execPath, MAIN, ...here, "--listen=0"];
  const gateway = start(program, args, { cwd: folder });

  /** The status of a reply. Over TLS, the bot asks for api.line.me, and trusts only the stand-in's CA. */
  async function reply() {
    const { url } = JSON.parse((await gateway.printed("stderr", /^.*"listening".*$/m))[0]);
    const token = parseEnv(readFileSync(join(folder, "bot.env"), "utf8")).LINE_CHANNEL_ACCESS_TOKEN;
    const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
    const [path, body] = ["/v2/bot/message/reply", JSON.stringify(REPLY)];
    if (url.startsWith("http:")) return `http ${(await fetch(url + path, { method: "POST", headers, body })).status}`;
    const bot = caller(url, { caFile: join(folder, "stand-in-ca.crt") }, { servername: LINE_HOSTS[0] });
    return `https ${(await bot.send("POST", path, body, headers)).status}`;
  }
  return { ...gateway, folder, reply };
}

describe("under systemd", () => {
  const standIn = read("deploy/systemd/drop-ins/stand-in-gateway.conf");

  /** Passes the command a socket, as its socket unit does. The first connection starts it. */
  async function activate(words: string[]) {
    const probe = createServer();
    await once(probe.listen(0, "127.0.0.2"), "listening");
    const { address, port } = probe.address() as AddressInfo;
    await once(probe.close(), "close");
    const gateway = startCommand(words, ["systemd-socket-activate", `--listen=${address}:${port}`]);
    await gateway.printed("stderr", /Listening on/);
    connect(port, address)
      .on("error", () => {})
      .end();
    return { ...gateway, url: `https://${address}:${port}` };
  }

  test("the manual's gateway.env passes a reply on", async () => {
    expect(await startCommand(unitCommand(steps("systemd")[0])).reply()).toBe("http 200");
  });

  test("so does that of the first day", async () => {
    expect(await startCommand(unitCommand(shellBlocks("first-day.md", "2.")[0])).reply()).toBe("http 200");
  });

  test("the one for several channels makes each one's stand-ins, and the file for samples", async () => {
    const gateway = startCommand(unitCommand(steps("Several channels")[0]));
    expect(await gateway.reply()).toBe("http 200");
    expect(["loans.env", "samples.jsonl"].filter((name) => !existsSync(join(gateway.folder, name)))).toEqual([]);
    const [, state] = /^StateDirectory=(.*)$/m.exec(unit) ?? [];
    expect(unit).toContain(`\nWorkingDirectory=%S/${state}\n`);
  });

  describe.skipIf(lacks("systemd-socket-activate"))("with its socket", () => {
    test("it answers as api.line.me there", async () => {
      const gateway = await activate(unitCommand(standIn));
      expect(await gateway.reply()).toBe("https 200");
      expect(gateway.output.stderr).toContain(`"url":"${gateway.url}"`);
    });

    test("it refuses to serve plain HTTP there, since the socket may be on any address", async () => {
      const gateway = await activate(unitCommand());
      await expect(gateway.reply()).rejects.toThrow(/ended with 2.*needs --tls-cert/s);
    });
  });

  test.skipIf(lacks("systemd-analyze"))(
    "the units are valid for any client's name, and the gateway has a user of its own and scores under 2",
    async () => {
      const folder = tempFolder();
      const name = `9.${"long".repeat(15)}`;
      const gateway = `line-signer-gateway@${name}.service`;
      const dropIn = (file: string) => read(`deploy/systemd/drop-ins/${file}`).replaceAll("order-bot", name);
      const units = {
        [gateway]: unit,
        [`${gateway}.d/stand-in.conf`]: standIn,
        [`line-signer-gateway@${name}.socket`]: read("deploy/systemd/line-signer-gateway@.socket"),
        "line-signer-bot.service": `[Service]\nExecStart=line-signer\n${dropIn("bot.conf")}${dropIn("stand-in-bot.conf")}`,
      };
      mkdirSync(join(folder, `${gateway}.d`));
      // `verify` looks for the programs, which need not be installed here.
      for (const [file, text] of Object.entries(units))
        writeFileSync(join(folder, file), text.replace(/^(Exec\w+=-?)line-signer/gm, `$1${MAIN}`));

      const verified = await run("systemd-analyze", [
        "verify",
        "--man=no",
        join(folder, "line-signer-bot.service"),
        join(folder, gateway),
      ]);
      expect(verified.stderr).not.toContain("line-signer");
      expect(verified.code).toBe(0);
      const report = await must(["systemd-analyze", "security", "--offline=true", join(folder, gateway)]);
      expect(Number(/Overall exposure level .*: ([\d.]+)/.exec(report)?.[1])).toBeLessThan(2);
      expect(unit).toMatch(/^DynamicUser=yes$/m);
    },
  );

  test.each([
    [[], "usage"],
    [["order-bot", "--standin"], "usage"],
    [["../order-bot"], "a client's name"],
    [["a/b&"], "a client's name"],
    [["never-added", "--stand-in"], "client.crt is missing"],
  ])("its install script refuses %j", async (args, cause) => {
    const result = await run("sh", [join(CHECKOUT, "deploy/systemd/install-gateway.sh"), ...args]);
    expect(result).toEqual({ code: 1, stdout: "", stderr: expect.stringContaining(cause) });
  });
});

describe("under Compose", () => {
  test.each([
    ["http", compose.services.gateway.command],
    ["https", overlay.services.gateway.command],
  ])("the command passes a reply on, over %s", async (scheme, words) => {
    expect(await startCommand(words).reply()).toBe(`${scheme} 200`);
  });

  test("the bot's network reaches the gateway alone, and only webhooks are published", () => {
    const members = Object.keys(compose.services).filter((name) => compose.services[name].networks?.includes("bots"));
    expect([members, compose.networks.bots.internal]).toEqual([["gateway"], true]);
    expect(compose.services.gateway.ports).toEqual(["127.0.0.1:8091:8091"]);
  });

  test("as api.line.me, only the bot gets the hosts entry, and only the gateway the key", () => {
    const { gateway, "order-bot": bot } = overlay.services;
    const address = gateway.networks["stand-in"].ipv4_address;
    expect(bot.extra_hosts).toEqual(LINE_HOSTS.map((host) => `${host}:${address}`));
    expect(JSON.stringify([gateway, compose.services.gateway])).not.toMatch(/line\.me|"(cap_add|user|privileged)"/);
    expect(bot.volumes.map(({ source }) => source.split("/").at(-1))).toEqual(["stand-in-ca.crt", "ca-bundle.crt"]);
    expect(bot.volumes.map(({ target }) => target)).toEqual([...new Set(Object.values(bot.environment))]);
    expect(overlay.networks[bot.networks]).toMatchObject({ ...compose.networks.bots, name: expect.any(String) });
  });

  test("the two commands differ only in the way in", () => {
    const rest = ({ services }) => services.gateway.command.filter((word) => !/^--(listen|tls|plain)/.test(word));
    expect(rest(overlay)).toEqual(rest(compose));
  });
});

describe("on Kubernetes", () => {
  const validate = (object: Loose) => new MODELS[object.kind](object).validate();

  test("the command passes a reply on", async () => {
    expect(await startCommand(pod.containers[0].args).reply()).toBe("http 200");
  });

  test("it is alone in its pod, and only the bot may call it", () => {
    objects.forEach(validate);
    expect([pod.containers.length, pod.automountServiceAccountToken]).toEqual([1, false]);
    const open = objects[2].spec.ingress.filter(({ from }) => !from).flatMap(({ ports }) => ports);
    expect(open).toEqual([{ protocol: "TCP", port: 8091 }]);
    expect(pod.containers[0].readinessProbe.httpGet).toEqual({ path: "/healthz", port: "webhooks" });
  });

  test.skipIf(lacks("kubectl"))(
    "Kustomize makes it answer as api.line.me, also with the lines for samples",
    async () => {
      const folder = tempFolder();
      writeFileSync(join(folder, "gateway.yaml"), read("deploy/kubernetes/gateway.yaml").replaceAll("#- ", "- "));
      writeFileSync(join(folder, "kustomization.yaml"), read("deploy/kubernetes/stand-in-gateway.yaml"));
      const built = objectsIn(await must(["kubectl", "kustomize", folder]));
      built.forEach(validate);
      const specOf = (kind: string) => built.find((object) => object.kind === kind).spec;
      const { containers, volumes, hostAliases } = specOf("Deployment").template.spec;
      expect([specOf("Service").ports[0], hostAliases]).toEqual([
        { name: "calls", port: 443, targetPort: "calls" },
        undefined,
      ]);
      expect(containers[0].volumeMounts.map(({ name }) => name)).toEqual(volumes.map(({ name }) => name));
      expect(steps("Kubernetes")[1]).toContain(`secret generic ${volumes.at(-1).secret.secretName} `);
      expect(await startCommand(containers[0].args).reply()).toBe("https 200");
    },
  );

  test("the bot's patch fits the schema, and gives it both names and no Secret's files", () => {
    const patch = parse(read("deploy/kubernetes/stand-in-bot.yaml")).spec.template.spec;
    new PodSpec(patch).validate();
    expect(patch.hostAliases).toEqual([{ ip: "GATEWAY_ADDRESS", hostnames: LINE_HOSTS }]);
    expect(patch.volumes).toEqual([{ name: "stand-in", configMap: { name: expect.any(String) } }]);
    expect(steps("Kubernetes")[1]).toContain(`configmap ${patch.volumes[0].configMap.name} `);
  });
});
