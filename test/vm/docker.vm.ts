/** One host's life under Docker and Compose. Each test goes on from the one before. */
import { beforeAll, describe, expect, test } from "vitest";
import { lacks } from "../support/tools.js";
import { type Guest, lacksTools, manual, startGuest } from "./guest.js";
import { COMPOSE, COMPOSE_PROGRAMS, saveImage } from "./programs.js";

/** Under emulation, Node takes longer to start than a health check may. */
const PATIENT = { healthcheck: { interval: "20s", timeout: "120s", retries: 20 } };
const OVERRIDE = JSON.stringify({ services: { signer: PATIENT, line: PATIENT } });
const container = (project: string, service: string) =>
  [project, service, 1].join(COMPOSE === "docker compose" ? "-" : "_");
const SIGNER = container("site", "signer");
const FILES = "--cert /bot/client.crt --key /bot/client.key --ca /bot/ca.crt";
/** Code for Node that exits with 0 if it can connect, and with 3 if not. */
const dial = (address: string, port: number) =>
  `net.connect(${port}, '${address}', () => process.exit(0)).setTimeout(15000, () => process.exit(3)).on('error', () => process.exit(3))`;

describe.skipIf(lacksTools() || lacks("buildah"))("under Docker", () => {
  let guest: Guest;
  const inProject = (script: string, project = "site") =>
    `cd /root/${project}\n${script.replaceAll("docker compose", COMPOSE)}`;
  const ok = (script: string, project?: string) => guest.ok(inProject(script, project));
  const run = (script: string) => guest.run(inProject(script));
  const admin = (words: string) => `docker compose run --rm admin ${words}`;
  const untilHealthy = () =>
    guest.ok(`timeout 600 sh -c 'until docker ps -f health=healthy | grep -q ${SIGNER}; do sleep 3; done'`);
  async function ask(bot = "order-bot") {
    const asBot = `docker run --rm --no-healthcheck --network line-signer -v $PWD/issued/${bot}:/bot line-signer:local`;
    return (await run(`${asBot} assertion shop --url https://signer:8443 ${FILES}`)).output;
  }

  beforeAll(async () => {
    guest = await startGuest(await saveImage(), COMPOSE_PROGRAMS);
    await guest.untilActive("docker");
    await guest.ok(`docker load -i /opt/line-signer/extras/image.tar
      for project in site demo; do
        mkdir $project; cp /opt/line-signer/docker-compose.yml $project
        echo '${OVERRIDE}' > $project/docker-compose.override.yml
      done`);
  });

  test("the bundle's demo runs, and the manual's commands lead to a first assertion", async () => {
    expect(await guest.ok("line-signer demo")).toContain("Everything went as promised");
    expect(await ok(manual("Compose")[0])).toContain("is valid");
    await untilHealthy();
    expect(await ask()).toMatch(/^eyJ/);
  });

  test("the signer's container cannot reach a listener on its host, which one on a plain internal network can", async () => {
    await guest.ok(`systemd-run node -e "require('net').createServer((s) => s.end()).listen(7000)"
      docker network create --internal plain
      timeout 120 bash -c 'until echo > /dev/tcp/127.0.0.1/7000; do sleep 1; done' 2>/dev/null`);
    const gatewayOf = (network: string) =>
      guest.ok(`docker network inspect ${network} -f '{{(index .IPAM.Config 0).Gateway}}'`);
    const onPlain = `docker run --rm --network plain --entrypoint node line-signer:local -e "${dial(await gatewayOf("plain"), 7000)}"`;
    expect((await run(onPlain)).code).toBe(0);
    const ofHost = (await guest.ok("ip -4 -o address show scope global")).match(/(?<=inet )[\d.]+/g) ?? [];
    for (const address of [await gatewayOf("line-signer"), ...ofHost]) {
      expect((await run(`docker exec ${SIGNER} node -e "${dial(address, 7000)}"`)).code, address).toBe(3);
    }
  });

  test("it can dump no core, and its log is bounded", async () => {
    expect(await ok(`docker exec ${SIGNER} sh -c 'ulimit -Hc'`)).toBe("0");
    expect(await ok(`docker inspect -f '{{.HostConfig.LogConfig}}' ${SIGNER}`)).toContain("max-size:10m");
  });

  test("a revocation is confirmed from another container", async () => {
    await ok(admin("client add other --channel shop --out /issued/other"));
    expect(await ok(admin("client revoke other"))).toContain("In force");
    expect(await ask("other")).toContain("client_not_allowed");
  });

  test("a block is made in the signer's own container, whose configuration is read-only", async () => {
    await ok(admin("client add third --channel shop --out /issued/third"));
    const output = expect.stringMatching(/In force.*read-only/s);
    expect(await run(`docker exec ${SIGNER} line-signer client revoke third`)).toEqual({ code: 1, output });
    expect(await ask("third")).toContain("client_not_allowed");
    await ok(`${admin("client revoke third")}; ${admin("status")}`);
  });

  test("a broken configuration shows in status, and stops nobody", async () => {
    await ok("cp -p signer/signer.yaml good.yaml; echo 'colour: red' >> signer/signer.yaml");
    expect(await run(admin("status"))).toEqual({ code: 1, output: expect.stringContaining("colour") });
    expect(await ask()).toMatch(/^eyJ/);
    await ok("cp -p good.yaml signer/signer.yaml");
  });

  test("it serves after seal rotate, and after a reboot", async () => {
    await ok(`${admin("seal rotate")}; docker compose up -d --force-recreate`);
    await untilHealthy();
    await ok(admin("status"));
    await guest.reboot();
    await untilHealthy();
    expect(await ask()).toMatch(/^eyJ/);
  });

  test("it stops in order, and its log verifies", async () => {
    expect(await ok(`docker compose stop; docker inspect -f '{{.State.ExitCode}}' ${SIGNER}`)).toMatch(/\n0$/);
    await ok(`${admin("audit verify --public-key /etc/line-signer/checkpoint.pub")}; docker compose down`);
  });

  test("the demo profile's bot sends its message", async () => {
    const bot = container("demo", "bot");
    const script = manual("Compose")[1].replace(/ up$/, ` up -d; docker wait ${bot}; docker logs ${bot}`);
    expect(await ok(script, "demo")).toContain("Sent a broadcast: HTTP 200");
  });
});
