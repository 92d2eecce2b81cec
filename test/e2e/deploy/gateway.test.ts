/** The gateway's three deployments: each keeps the bot apart, and each one's command runs. */
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { Deployment } from "kubernetes-models/apps/v1";
import { NetworkPolicy } from "kubernetes-models/networking.k8s.io/v1";
import { Service } from "kubernetes-models/v1";
import { beforeAll, expect, test } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import { signerScene, siteWithSecret, startGateway } from "../../gateway/scene.js";
import { CHECKOUT, must } from "../../support/must.js";
import { MAIN, run } from "../../support/process.js";
import { tempFolder } from "../../support/scratch.js";
import { lacks } from "../../support/tools.js";

const read = (path: string) => readFileSync(join(CHECKOUT, path), "utf8");
const unit = read("deploy/systemd/line-signer-gateway@.service");
const compose = parse(read("docker-compose.yml"), { merge: true });
const objects = parseAllDocuments(read("deploy/kubernetes/gateway.yaml")).map((document) => document.toJS());
const pod = objects[0].spec.template.spec;

let scene: Awaited<ReturnType<typeof signerScene>>;
beforeAll(async () => {
  scene = await signerScene(await siteWithSecret());
});

test.each<[string, string[]]>([
  ["systemd", /^ExecStart=line-signer (.*) \$OPTIONS$/m.exec(unit)?.[1].split(" ") ?? []],
  ["Compose", compose.services.gateway.command],
  ["Kubernetes", pod.containers[0].args],
])("the command under %s passes a reply on", async (_, [command, ...words]) => {
  const folder = tempFolder();
  cpSync(dirname(scene.site.bot.certFile), folder, { recursive: true });
  const here = words.map((word) =>
    word
      .replace(/\$\{\w+:-(.*)\}/, "$1")
      .replace(/\$\{\w+_DIRECTORY\}|(?<==)\/(client|stand-ins)(?=\/)/, folder)
      .replace(/0\.0\.0\.0:\d+/, "127.0.0.1:0")
      .replace(/^--url=.*/, `--url=${scene.signer.url}`)
      .replace(/^--forward=.*/, `--forward=${scene.front.url}`),
  );
  const { LINE_SIGNER_URL, LINE_SIGNER_CHANNEL, LINE_SIGNER_LINE_URL } = scene.env;
  const gateway = await startGateway(
    { LINE_SIGNER_URL, LINE_SIGNER_CHANNEL, LINE_SIGNER_LINE_URL },
    here,
    join(folder, "bot.env"),
  );
  expect([command, await gateway.reply()]).toEqual(["gateway", 200]);
});

test.skipIf(lacks("systemd-analyze"))(
  "the unit is valid for any client's name, has a user of its own, and scores under 2",
  async () => {
    const file = join(tempFolder(), `line-signer-gateway@9.${"long".repeat(15)}.service`);
    writeFileSync(file, unit.replace("ExecStart=line-signer", `ExecStart=${MAIN}`));
    expect(await run("systemd-analyze", ["verify", "--man=no", file])).toMatchObject({ code: 0 });
    const report = await must(["systemd-analyze", "security", "--offline=true", file]);
    expect(Number(/Overall exposure level .*: ([\d.]+)/.exec(report)?.[1])).toBeLessThan(2);
    expect(unit).toMatch(/^DynamicUser=yes$/m);
  },
);

test("under Compose, the bot's network reaches the gateway alone, and only webhooks are published", () => {
  const members = Object.keys(compose.services).filter((name) => compose.services[name].networks?.includes("bots"));
  expect([members, compose.networks.bots.internal]).toEqual([["gateway"], true]);
  expect(compose.services.gateway.ports).toEqual(["127.0.0.1:8091:8091"]);
});

test("on Kubernetes, it is alone in its pod, and only the bot may call it", () => {
  const models = { Deployment, NetworkPolicy, Service };
  for (const object of objects) new models[object.kind](object).validate();
  expect([pod.containers.length, pod.automountServiceAccountToken]).toEqual([1, false]);
  const open = objects[2].spec.ingress.filter(({ from }) => !from).flatMap(({ ports }) => ports);
  expect(open).toEqual([{ protocol: "TCP", port: 8091 }]);
  expect(pod.containers[0].readinessProbe.httpGet).toEqual({ path: "/healthz", port: "webhooks" });
});
