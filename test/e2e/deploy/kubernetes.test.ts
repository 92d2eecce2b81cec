import { cpSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { StatefulSet } from "kubernetes-models/apps/v1";
import { NetworkPolicy } from "kubernetes-models/networking.k8s.io/v1";
import { PodDisruptionBudget } from "kubernetes-models/policy/v1";
import { ConfigMap, Namespace, Service } from "kubernetes-models/v1";
import { describe, expect, test } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import { decodeJwt } from "../../support/https.js";
import { CHECKOUT, must } from "../../support/must.js";
import { authority, issue } from "../../support/openssl.js";
import { asBot, certificate, dns } from "../../support/pki.js";
import { MAIN, run, start } from "../../support/process.js";
import { tempFolder } from "../../support/scratch.js";
import { type Bot, botFiles, CHANNEL_ID, KID, type Loose, readRecords } from "../../support/site.js";
import { lacks, lacksRoot } from "../../support/tools.js";
import { JAILED_COMMAND, jailedSigner } from "./jail.js";
import { type Files, project, volumeFolder } from "./kubelet.js";
import { dial, host } from "./network.js";

const MANIFESTS = join(CHECKOUT, "deploy/kubernetes");
const MODELS: Loose = { ConfigMap, Namespace, NetworkPolicy, PodDisruptionBudget, Service, StatefulSet };

const text = (name: string) => readFileSync(join(MANIFESTS, name), "utf8");
const objectsIn = (yaml: string): Loose[] => parseAllDocuments(yaml).map((document) => document.toJS());
const objects = parse(text("kustomization.yaml")).resources.map(text).flatMap(objectsIn) as Loose[];
const specOf = (kind: string) => objects.find((object) => object.kind === kind).spec;
const validate = (object: Loose) => new MODELS[object.kind](object).validate();

const set = specOf("StatefulSet");
const pod = set.template.spec;
const [container] = pod.containers;
const portOf = (name: string) => container.ports.find((port: Loose) => port.name === name).containerPort;

describe("the manifests", () => {
  test.for(objects)("$kind $metadata.name fits Kubernetes' schema", (object) => {
    expect(object.apiVersion).toBe(MODELS[object.kind].apiVersion);
    validate(object);
  });

  test("the schemas do refuse a mistake", () => {
    expect(() => validate({ kind: "StatefulSet", spec: { ...set, replicas: "two" } })).toThrow("replicas");
  });

  test.skipIf(lacks("kubectl"))(
    "Kustomize builds them, with the configuration under the name that the pods mount",
    async () => {
      const built = objectsIn(await must(["kubectl", "kustomize", MANIFESTS]));
      built.forEach(validate);
      expect(built).toHaveLength(objects.length + 1);
      expect(built.find(({ kind }) => kind === "ConfigMap")).toMatchObject({
        metadata: { name: pod.volumes[0].configMap.name, namespace: "line-signer" },
        data: { "signer.yaml": text("signer.yaml") },
      });
    },
  );

  test("the pods keep to the restricted profile, and each has an audit volume", () => {
    expect(pod.securityContext).toMatchObject({ runAsNonRoot: true, seccompProfile: { type: "RuntimeDefault" } });
    expect(container.securityContext).toEqual({
      allowPrivilegeEscalation: false,
      readOnlyRootFilesystem: true,
      capabilities: { drop: ["ALL"] },
    });
    expect(Object.keys(pod).filter((field) => field.startsWith("host"))).toEqual([]);
    expect(pod.volumes.filter((volume: Loose) => !volume.secret && !volume.configMap)).toEqual([]);
    expect(set.replicas).toBeGreaterThan(specOf("PodDisruptionBudget").maxUnavailable);
    expect(set.volumeClaimTemplates).toMatchObject([{ metadata: { name: "audit" } }]);
  });

  test("every selector picks the pods, and the policy admits the API port alone and no egress", () => {
    const policy = specOf("NetworkPolicy");
    const services = objects.filter(({ kind }) => kind === "Service").map(({ spec }) => spec.selector);
    const selectors = [set.selector, specOf("PodDisruptionBudget").selector, policy.podSelector];
    for (const labels of [...services, ...selectors.map(({ matchLabels }) => matchLabels)])
      expect(labels).toEqual(set.template.metadata.labels);
    expect(policy.policyTypes).toEqual(["Ingress", "Egress"]);
    expect(policy.egress).toBeUndefined();
    expect(policy.ingress).toMatchObject([
      { from: [{ namespaceSelector: {}, podSelector: {} }], ports: [{ port: portOf("api") }] },
    ]);
  });
});

function runIn(cwd: string, words: string, input?: string) {
  const env = { LINE_SIGNER_CONFIG: "signer/signer.yaml", LINE_SIGNER_SEAL: "seal.key" };
  return must([process.execPath, MAIN, ...words.split(" ")], { cwd, env, input });
}

/** The operator's folder, set up as the manual has it. */
async function setUpFolder() {
  const cwd = tempFolder();
  await runIn(cwd, "init signer --host localhost");
  cpSync(MANIFESTS, join(cwd, "signer"), { recursive: true });
  await runIn(cwd, `channel add shop --id ${CHANNEL_ID}`);
  await runIn(cwd, `key activate shop --kid ${KID}`);
  await runIn(cwd, "channel secret shop", "0123456789abcdef0123456789abcdef");
  await runIn(cwd, "client add order-bot --channel shop --out bot");
  return cwd;
}

let template: Promise<string> | undefined;

/** Each test gets its own copy of that folder. */
async function operator() {
  const cwd = tempFolder();
  template ??= setUpFolder();
  cpSync(await template, cwd, { recursive: true });
  const command = (words: string) => runIn(cwd, words);

  const file = (path: string) => readFileSync(join(cwd, path));
  const folder = (path: string, wanted = /./) => {
    const names = readdirSync(join(cwd, path)).filter((name) => wanted.test(name));
    return Object.fromEntries(names.map((name) => [name, file(join(path, name))]));
  };
  const resources = (): Record<string, Files> => ({
    "line-signer": { "signer.yaml": file("signer/signer.yaml") },
    "line-signer-tls": folder("signer/tls", /\.(crt|key)$/),
    "line-signer-keys": folder("signer/keys"),
    "line-signer-secrets": folder("signer/secrets"),
    "line-signer-seal": { "seal.key": file("seal.key") },
  });
  return { command, resources, folder: join(cwd, "signer"), bot: botFiles(join(cwd, "bot")) };
}

/** Starts the StatefulSet's container, with its own user, arguments, variables and mounts. */
async function startPod(resources: Record<string, Files>, volumes: Loose[] = pod.volumes) {
  const { runAsUser: uid, runAsGroup: gid, fsGroup } = pod.securityContext;
  const mounts = container.volumeMounts.map(({ name, mountPath, readOnly }: Loose) => ({
    ...{ name, source: volumeFolder(fsGroup), target: mountPath, writable: !readOnly },
  })) as Loose[];
  const folderOf = (name: string) => mounts.find((mount) => mount.name === name).source;
  for (const outer of mounts) {
    for (const { target } of mounts.filter((inner) => inner.target.startsWith(`${outer.target}/`)))
      mkdirSync(outer.source + target.slice(outer.target.length));
  }
  function apply(changed: Record<string, Files>) {
    for (const { name, secret, configMap } of volumes) {
      const { secretName, name: mapName, items, defaultMode } = secret ?? configMap;
      const data = changed[secretName ?? mapName];
      if (!data) continue;
      const files = items ? Object.fromEntries(items.map(({ key, path }: Loose) => [path, data[key]])) : data;
      project(folderOf(name), files, defaultMode);
    }
  }
  apply(resources);

  const node = host();
  const [program = "", ...args] = [
    ...node.enter,
    ...jailedSigner({ user: `${uid}:${gid}`, mounts }),
    ...container.args,
  ];
  const env = Object.fromEntries(container.env.map(({ name, value }: Loose) => [name, value]));
  const signer = start(program, args, { env });
  await signer.printed("stderr", /"msg":"listening"/);
  const [enter = "", ...ask] = [...node.enter, process.execPath, MAIN, "assertion", "shop"];
  return {
    ...signer,
    apply,
    audit: join(folderOf("audit"), "audit"),
    probe: ({ httpGet }: Loose) => node.get(`http://127.0.0.1:${portOf(httpGet.port)}${httpGet.path}`),
    status: (folder: string, wait: string) =>
      run(enter, [...ask.slice(0, -2), "status", "--ops", `127.0.0.1:${portOf("ops")}`, "--wait", wait], {
        cwd: folder,
      }),
    /** As `kubectl exec` does: in the container's namespaces and root, as its user, with its variables. */
    exec(...words: string[]) {
      const inside = [`--target=${signer.child.pid}`, "--mount", "--net", "--root", "--wd"];
      return run("nsenter", [...inside, `--setuid=${uid}`, `--setgid=${gid}`, ...JAILED_COMMAND, ...words], { env });
    },
    ask: (bot: Bot) => run(enter, [...ask, ...dial(`https://localhost:${portOf("api")}`, bot)]),
  };
}

test.skipIf(lacks("kubectl"))("the sizes that the manual states fit a ConfigMap and a Secret", async () => {
  const page = readFileSync(join(CHECKOUT, "docs/deployment.md"), "utf8");
  const [, ...stated] =
    /([\d,]+) clients with two.* or ([\d,]+) with.* beside (\d+) channels/.exec(page.replace(/\n +/g, " ")) ?? [];
  const [builtIn, outside, channels] = stated.map((number) => Number(number.replace(",", "")));
  expect(page.match(/kubectl apply .*-k/g)).toEqual(["kubectl apply --server-side -k"]);

  const { command, resources, folder } = await operator();
  await command("client renew order-bot --out renewed");
  await command(`key generate shop`);
  await command(`key activate shop --kid ${KID.replace("5", "6")}`);
  await command("client add other-bot --channel shop --dns other-bot.bank.example");
  const config = readFileSync(join(folder, "signer.yaml"), "utf8");
  const times = (text: string, name: string, count: number) =>
    text.replace(new RegExp(`^  ${name}:\\n(    .*\\n)+`, "m"), (entry) =>
      Array.from({ length: count }, (_, n) => entry.replaceAll(name, `${name}-${n}`)).join(""),
    );
  const notes = config.slice(config.lastIndexOf("# line-signer change")).repeat(100);
  for (const grown of [times(config, "order-bot", builtIn), times(config, "other-bot", outside)]) {
    writeFileSync(join(folder, "signer.yaml"), times(grown, "shop", channels) + notes);
    const { data } = objectsIn(await must(["kubectl", "kustomize", folder])).find(({ kind }) => kind === "ConfigMap");
    expect(Buffer.byteLength(data["signer.yaml"]) / 2 ** 20).toSatisfy((share) => share > 0.7 && share < 1);
  }
  const keys = resources()["line-signer-keys"];
  expect(2 * channels * keys["shop-1.jwe"].length + keys["checkpoint.jwe"].length).toBeLessThan(2 ** 20);
});

describe.skipIf(lacksRoot() || lacks("ip"))("a pod", () => {
  test("serves from read-only, group-readable, symlinked mounts, and takes up a renewal and a revocation", async () => {
    const { command, resources, bot, folder } = await operator();
    const signer = await startPod(resources());
    for (const probe of [container.startupProbe, container.livenessProbe, container.readinessProbe])
      expect(await signer.probe(probe)).toMatch(/^200 /);
    expect(decodeJwt((await signer.ask(bot)).stdout)).toMatchObject([{ kid: KID }, { iss: CHANNEL_ID }]);
    expect(signer.output.stderr).not.toContain('"level":"warn"');

    await command("server renew");
    await command("client revoke order-bot");
    expect((await signer.status(folder, "0")).code).toBe(1);
    // The kubelet delivers each volume in its own time.
    const { "line-signer-tls": late = {}, ...early } = resources();
    signer.apply(early);
    await signer.printed(
      "stdout",
      /"fault.began","part":"server".*"name":"order-bot","change":"changed"|"order-bot","change":"changed".*"fault.began"/s,
    );
    signer.apply({ "line-signer-tls": late });
    expect((await signer.status(folder, "1m")).code).toBe(0);
    expect((await signer.ask(bot)).stderr).toContain("client_not_allowed");
    signer.child.kill("SIGTERM");
    expect((await signer.ended).code).toBe(0);
    expect(readRecords(signer.audit).map(({ event }) => event)).toContain("assertion.issued");
  });

  test("takes a block from a command inside it, and keeps that through a publication that lacks it", async () => {
    const { command, resources, bot, folder } = await operator();
    const signer = await startPod(resources());
    const { code, stdout, stderr } = await signer.exec("client", "revoke", "order-bot");
    expect([code, stdout, stderr]).toEqual([
      1,
      expect.stringMatching(/In force.*revokedKeys:/s),
      expect.stringMatching(/NOT saved in signer.yaml.*read-only/),
    ]);

    const receipt = '{"type": "text", "text": "Thank you"}';
    writeFileSync(join(folder, "receipt.json"), receipt);
    await command("client set order-bot --approved push=receipt.json");
    signer.apply({ "line-signer": { ...resources()["line-signer"], "receipt.json": Buffer.from(receipt) } });
    await signer.printed("stdout", /"kind":"messages","name":"receipt.json".*"sha256":"/);
    expect((await signer.ask(bot)).stderr).toContain("client_not_allowed");
    expect((await signer.status(folder, "0")).code).toBe(1);

    await command(`unblock ${[...new Set(stdout.match(/\b[0-9a-f]{64}\b/g))].join(" ")}`);
    signer.apply({ "line-signer": { ...resources()["line-signer"], "receipt.json": Buffer.from(receipt) } });
    expect([(await signer.status(folder, "1m")).code, (await signer.ask(bot)).code]).toEqual([0, 0]);
  });

  test.skipIf(lacks("kubectl"))(
    "with the cert-manager patch, admits an issuer's DNS and SPIFFE identities",
    async () => {
      const { command, resources, folder } = await operator();
      const [server, client] = objectsIn(text("cert-manager.yaml")).map(({ spec }) => spec);
      const spiffeId = "spiffe://example.org/ns/bots/sa/news-bot";
      await command(`client add news-bot --channel shop --uri ${spiffeId}`);
      writeFileSync(join(folder, "kustomization.yaml"), text("kustomization.yaml").replace("#patches", "patches"));
      const patched = objectsIn(await must(["kubectl", "kustomize", folder])).find(
        ({ kind }) => kind === "StatefulSet",
      );
      validate(patched);

      const issuer = await certificate("issuer", { ca: true });
      const own = await certificate("signer", { issuer, usage: "serverAuth", names: [dns("localhost")] });
      const secret = { "tls.crt": own.pem, "tls.key": own.keyPem, "ca.crt": issuer.pem };
      const signer = await startPod(
        { ...resources(), [server.secretName]: secret },
        patched.spec.template.spec.volumes,
      );
      for (const names of [client.dnsNames.map(dns), [{ type: "url", value: spiffeId }]]) {
        const bot = asBot([await certificate("bot", { issuer, names })], issuer.pem);
        expect(await signer.ask(bot)).toMatchObject({ code: 0 });
      }
      const issued = readRecords(signer.audit).filter(({ event }) => event === "assertion.issued");
      expect(issued).toMatchObject([{ client: "order-bot" }, { client: "news-bot" }]);
      writeFileSync(join(folder, "tls/ca.crt"), issuer.pem);
      expect((await signer.status(folder, "1m")).code).toBe(0);
    },
  );

  test.skipIf(lacks("openssl"))(
    "with a SPIFFE bundle alone in clientCa, the built-in CA still renews the server",
    async () => {
      const { command, resources, folder } = await operator();
      const [config, id] = [join(folder, "signer.yaml"), "spiffe://example.org/ns/bots/sa/spiffe-bot"];
      const [today, tomorrow] = [authority("SPIRE"), authority("SPIRE")];
      writeFileSync(join(folder, "tls/spiffe.crt"), today.pem);
      writeFileSync(config, readFileSync(config, "utf8").replace("clientCa: tls/ca.crt", "clientCa: tls/spiffe.crt"));
      await command(`client add spiffe-bot --channel shop --uri ${id}`);
      await command("server renew");
      const signer = await startPod(resources());
      writeFileSync(join(folder, "tls/spiffe.crt"), `${today.pem}\n${tomorrow.pem}`);
      signer.apply(resources());
      expect((await signer.status(folder, "1m")).code).toBe(0);
      for (const issuer of [today, tomorrow]) {
        const svid = issue("bot", { issuer, extensions: [`subjectAltName=URI:${id}`, "extendedKeyUsage=clientAuth"] });
        expect(await signer.ask({ ...svid, caFile: join(folder, "tls/ca.crt") })).toMatchObject({ code: 0 });
      }
    },
  );
});
