/** The manual's steps in a cluster of one node. Each test goes on from the one before. */
import { beforeAll, describe, expect, test } from "vitest";
import { lacks } from "../support/tools.js";
import { type Guest, lacksTools, manual, startGuest } from "./guest.js";
import { KUBERNETES_PROGRAMS, lacksKubernetes, saveImage } from "./programs.js";

const SERVICE = "line-signer.line-signer.svc";
const PODS = ["pod/line-signer-0", "pod/line-signer-1"];
const [SET_UP, PUBLISH, CONFIRM] = manual("Kubernetes")[0].split("\n\n");
/** A forwarder outlives its script, and must not write into the next one's output. */
const FORWARD_AND_WAIT = CONFIRM.replaceAll(" &\n", " >/dev/null 2>&1 &\n");
const STATUS = CONFIRM.slice(CONFIRM.indexOf("line-signer status"));

describe.skipIf(lacksTools() || lacks("buildah") || lacksKubernetes())("under Kubernetes", () => {
  let guest: Guest;
  const asOperator = (script: string) => `${SET_UP.split("\n")[0]}\n${script}`;
  const ok = (script: string) => guest.ok(asOperator(script));
  const run = (script: string) => guest.run(asOperator(script));
  const field = (object: string, path: string) => ok(`kubectl -n line-signer get ${object} -o 'jsonpath={${path}}'`);
  const addressOf = (object: string) => field(object, object.startsWith("pod/") ? ".status.podIP" : ".spec.clusterIP");
  const ask = async (object: string, bot: string) => guest.ask(bot, SERVICE, await addressOf(object));
  const askEachPod = async (bot: string) => [await ask(PODS[0], bot), await ask(PODS[1], bot)];

  beforeAll(async () => {
    guest = await startGuest(await saveImage(), KUBERNETES_PROGRAMS);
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
});
