/** The manual's steps in a cluster of one node. Each test goes on from the one before. */
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { buildImage } from "../slow/deploy/image.js";
import { workingCopy } from "../slow/deploy/working-copy.js";
import { tempFolder } from "../support/scratch.js";
import { CHANNEL_ID, KID } from "../support/site.js";
import { lacks } from "../support/tools.js";
import { type Guest, lacksTools, manual, startGuest } from "./guest.js";

const PROGRAMS = process.env.KUBERNETES ?? "";
const lacksKubernetes = () => lacks("KUBERNETES, a folder with etcd and Kubernetes' programs", PROGRAMS !== "");

const SERVICE = "line-signer.line-signer.svc";
const PODS = ["pod/line-signer-0", "pod/line-signer-1"];
const NODE = "192.0.2.1";
const [SET_UP, PUBLISH, CONFIRM] = manual("Kubernetes")[0].split("\n\n");
/** A forwarder outlives its script, and must not write into the next one's output. */
const FORWARD_AND_WAIT = CONFIRM.replaceAll(" &\n", " >/dev/null 2>&1 &\n");
const STATUS = CONFIRM.slice(CONFIRM.indexOf("line-signer status"));

describe.skipIf(lacksTools() || lacks("buildah") || lacksKubernetes())("under Kubernetes", () => {
  let guest: Guest;
  const asOperator = (script: string) => `${SET_UP.split("\n")[0]}\n${script}`;
  const ok = (script: string) => guest.ok(asOperator(script));
  const run = (script: string) => guest.run(asOperator(script));
  const field = (object: string, path: string, namespace = "line-signer") =>
    ok(`kubectl -n ${namespace} get ${object} -o 'jsonpath={${path}}'`);
  const addressOf = (object: string) => field(object, object.startsWith("pod/") ? ".status.podIP" : ".spec.clusterIP");
  const ask = async (object: string, bot: string) => guest.ask(bot, SERVICE, await addressOf(object));
  const askEachPod = async (bot: string) => [await ask(PODS[0], bot), await ask(PODS[1], bot)];

  beforeAll(async () => {
    const image = join(tempFolder(), "image.tar");
    await (await buildImage(await workingCopy())).save(image);
    guest = await startGuest(image, { "usr/local/bin": PROGRAMS });
    await guest.untilActive("docker");
    await guest.ok("/srv/cluster.sh");
  });

  test("the manual's commands lead to an assertion through the Service, under the restricted profile", async () => {
    await ok(`${SET_UP}\nline-signer client add other --channel shop --out other`);
    expect(await ok(PUBLISH)).not.toContain("PodSecurity");
    await ok(FORWARD_AND_WAIT);
    expect(await ask("service/line-signer", "order-bot")).toBe("200");
    expect(await askEachPod("other")).toEqual(["200", "200"]);
  });

  test("status exits 0 only when a revocation has reached every pod, which needs no restart", async () => {
    const containers = () => field("pods", "..containerID");
    const before = await containers();
    expect(await ok("line-signer client revoke other")).not.toContain("In force");
    expect(await run(STATUS.replace(/ --wait.*/, ""))).toEqual({
      code: 1,
      output: expect.stringContaining("NOT IN FORCE"),
    });
    await ok(`${PUBLISH}\n${STATUS}`);
    expect(await askEachPod("other")).toEqual(["403", "403"]);
    expect(await askEachPod("order-bot")).toEqual(["200", "200"]);
    expect(await containers()).toBe(before);
  });

  test("the manual's emergency block holds in each pod before anything is published", async () => {
    await ok(`line-signer client add third --channel shop --out third\n${PUBLISH}\n${STATUS}`);
    const { output } = await run(`set +e\n${manual("Kubernetes")[1].replace("order-bot", "third")}`);
    expect([output.match(/In force/g)?.length, await askEachPod("third")]).toEqual([2, ["403", "403"]]);
    await ok(`line-signer unblock ${[...new Set(output.match(/\b[0-9a-f]{64}\b/g))].join(" ")}\n${PUBLISH}\n${STATUS}`);
    expect(await askEachPod("third")).toEqual(["200", "200"]);
  });

  test("a rotated seal key is published, and restarted pods go on with their own logs", async () => {
    await ok(`line-signer seal rotate\n${PUBLISH}\n${STATUS}`);
    await ok(`kubectl -n line-signer rollout restart statefulset line-signer
      kubectl -n line-signer rollout status statefulset line-signer`);
    expect(await askEachPod("order-bot")).toEqual(["200", "200"]);
    for (const folder of ["/var/volumes/audit-0/audit", "/var/volumes/audit-1/audit"]) {
      await ok(`line-signer audit verify ${folder} --public-key signer/checkpoint.pub`);
      expect(Number(await ok(`cat ${folder}/*.jsonl | grep -c server.started`))).toBeGreaterThan(1);
    }
  });

  test("a signer.yaml of up to 1 MiB is accepted, but only with --server-side", async () => {
    const apply = (bytes: number, flags: string) =>
      run(`rm -rf large; cp -r signer large
        yes '# a comment that stands for many clients' | head -c ${bytes} >> large/signer.yaml
        kubectl apply --dry-run=server ${flags} -k large`);
    const tooLong = { code: 1, output: expect.stringContaining("Too long") };
    expect((await apply(1_000_000, "--server-side")).code).toBe(0);
    expect(await apply(1_000_000, "")).toEqual(tooLong);
    expect(await apply(2 ** 20, "--server-side")).toEqual(tooLong);
  });

  test("the gateway's pod passes an allowed call and refuses another, until its client is revoked", async () => {
    await ok(`openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=line \\
        -addext subjectAltName=IP:${NODE} -keyout line.key -out order-bot/line.crt
      line-signer key public shop > shop.jwk
      systemd-run --same-dir line-signer simulate --listen ${NODE}:7443 --tls-cert order-bot/line.crt \\
        --tls-key line.key --channel-id ${CHANNEL_ID} --public-key shop.jwk --kid ${KID}
      kubectl create namespace bots
      kubectl label namespace bots pod-security.kubernetes.io/enforce=restricted`);
    // The cluster has no DNS, and under emulation Node takes longer to start than the probe allows.
    const gateway = {
      name: "gateway",
      livenessProbe: { initialDelaySeconds: 300 },
      env: [
        { name: "LINE_SIGNER_LINE_URL", value: `https://${NODE}:7443` },
        { name: "NODE_EXTRA_CA_CERTS", value: "/client/line.crt" },
      ],
    };
    const hostAliases = [{ ip: await addressOf("service/line-signer"), hostnames: [SERVICE] }];
    const patch = {
      apiVersion: "apps/v1",
      kind: "Deployment",
      metadata: { name: "order-bot-gateway", namespace: "bots" },
      spec: { replicas: 1, template: { spec: { hostAliases, containers: [gateway] } } },
    };
    const kustomization = { resources: ["gateway.yaml"], patches: [{ patch: JSON.stringify(patch) }] };
    await ok(`mkdir example; cp signer/gateway.yaml example
      cat > example/kustomization.yaml <<'END'\n${JSON.stringify(kustomization)}\nEND
      kubectl kustomize example > gateway.yaml
      ${manual("Deploy", "gateway.md").at(-1)}
      kubectl -n bots rollout status deployment order-bot-gateway`);

    const address = await field("service/order-bot-gateway", ".spec.clusterIP", "bots");
    const call = async (path: string) => {
      const request = `-H "authorization: Bearer $LINE_CHANNEL_ACCESS_TOKEN" http://${address}:8090/v2/bot/${path}`;
      return (await run(`. order-bot/bot.env; curl -s -m 60 ${request}`)).output;
    };
    const patient = { timeout: 300_000, interval: 1000 };
    await expect.poll(() => call("info"), patient).toContain("userId");
    expect(await call("followers/ids")).toContain("line-signer gateway");
    await ok(`line-signer client revoke order-bot\n${PUBLISH}`);
    await expect.poll(() => call("info"), patient).toContain("shut this bot out");
  });
});
