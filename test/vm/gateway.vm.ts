/**
 * docs/gateway-deployment.md in one guest. Within a part, each test goes on from the one before. The parts share only
 * the simulator, so one may fail and the next still runs.
 */
import { createHmac } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { parseAllDocuments, stringify } from "yaml";
import { CHECKOUT } from "../support/must.js";
import { lacks } from "../support/tools.js";
import { type Guest, lacksTools, manual, startGuest } from "./guest.js";
import { COMPOSE, COMPOSE_PROGRAMS, KUBERNETES_PROGRAMS, lacksKubernetes, saveImage } from "./programs.js";
import { CHANNELS, GUEST, makeSite, SECRET, SERVICE } from "./site.js";

const LINE_URL = `https://${GUEST}:7443`;
const TOKEN_HEADER = '-H "authorization: Bearer $LINE_CHANNEL_ACCESS_TOKEN"';
/** What inside/bot.mjs prints when an allowed call, a refused one and a download all had their answers. */
const ANSWERS = /"userId".*line-signer gateway: .*followers.*a customer's file/;
const SHUT_OUT = /shut this bot out/;
const HEALTHY = /ok +name.*ok +trust.*ok +token +The gateway knows this token for api-data/s;

const read = (path: string) => readFileSync(join(CHECKOUT, path), "utf8");
const steps = (heading: string) => manual(heading, "gateway-deployment.md");
const write = (path: string, text: string) => `cat > ${path} <<'FILE'\n${text}\nFILE`;

let guest: Guest;

/** A script that hung would hold up the later parts too. */
const bounded = (script: string, seconds = 400) =>
  `cat > /run/step <<'STEP'\n${script}\nSTEP\ntimeout ${seconds} bash -e /run/step`;
const ok = (script: string, seconds?: number) => guest.ok(bounded(script, seconds));
const output = async (script: string) => (await guest.run(bounded(script))).output;
const eventually = (script: string) => expect.poll(() => output(script), { timeout: 180_000, interval: 3000 });

/** After a failure, it prints the part's `logs` and skips the rest of the part. `stop` always runs. */
function setUpPart({ logs, stop }: { logs: string; stop: string }) {
  let hasFailed = false;
  beforeEach(({ skip }) => skip(hasFailed));
  afterEach(async ({ task }) => {
    if (task.result?.state !== "fail") return;
    hasFailed = true;
    console.error(await output(`set +e\n${logs}`));
  });
  afterAll(() => output(`set +e\n${stop}`));
}

/** Starts a signer on the guest itself, from a copy of the site in /root/PART. */
const startSigner = (part: string) =>
  ok(`cp -a /srv/site /root/${part}
    systemd-run --unit signer-${part} line-signer serve --config /root/${part}/signer/signer.yaml
    until curl -sf http://127.0.0.1:9464/readyz; do sleep 2; done`);

const revoke = (part: string) => ok(`line-signer client revoke order-bot --config /root/${part}/signer/signer.yaml`);

/** Sets `process` to the folder in /proc of the newest gateway, also one in a container. */
const FIND_GATEWAY = String.raw`process=$(dirname $(grep -lsaP 'line-signer\x00gateway\x00' /proc/[0-9]*/cmdline | sort -V | tail -n 1))`;

async function expectConfinedGateway() {
  const found = await ok(
    `${FIND_GATEWAY}; cat $process/status $process/root/etc/hosts; xargs -0 -n 1 < $process/environ`,
  );
  for (const line of [/^Uid:\t[1-9]/m, /^CapBnd:\t0+$/m, /^NODE_OPTIONS=.*--max-old-space-size=256$/m, /localhost/])
    expect(found).toMatch(line);
  expect(found).not.toContain("api.line.me");
}

describe.skipIf(lacksTools() || lacks("buildah"))("the gateway", () => {
  beforeAll(async () => {
    const programs = { ...COMPOSE_PROGRAMS, ...KUBERNETES_PROGRAMS, "srv/site": await makeSite() };
    guest = await startGuest(await saveImage(), programs);
    await ok(`ip address add ${GUEST}/32 dev lo; systemd-run --unit line node /srv/line.mjs
      install -m 644 /srv/site/signer/tls/ca.crt /srv/line-ca.crt`);
  });

  describe("under systemd", () => {
    const UNITS = "/etc/systemd/system";
    const GATEWAY = "line-signer-gateway@order-bot";
    const STATE = "/var/lib/line-signer-gateway/order-bot";
    const FILES = "/etc/line-signer-stand-in/order-bot";
    const BOT_LOG = "journalctl -o cat -u order-bot";
    const AS_BOT = "nsenter --mount --target $(systemctl show -P MainPID order-bot)";
    const [START, STAND_IN] = steps("systemd");
    setUpPart({
      logs: "journalctl --no-pager -n 80 -u 'line*' -u 'line*.socket' -u order-bot -u bot -u signer-systemd",
      stop: "systemctl stop order-bot 'line-signer-gateway@*' signer-systemd nscd systemd-resolved",
    });

    test("passes an allowed call at its base URL, and refuses another", async () => {
      await startSigner("systemd");
      const toSimulator = `[Service]\nEnvironment=LINE_SIGNER_LINE_URL=${LINE_URL} NODE_EXTRA_CA_CERTS=/srv/line-ca.crt`;
      await ok(`cp -a /srv/site/issued/order-bot /root; mkdir -p ${UNITS}/line-signer-gateway@.service.d
        ${write(`${UNITS}/line-signer-gateway@.service.d/simulator.conf`, toSimulator)}
        ${write(`${UNITS}/order-bot.service`, "[Service]\nDynamicUser=yes\nExecStart=node /srv/bot.mjs")}`);
      await ok(START);
      const call = (path: string) =>
        `. ${STATE}/bot.env; curl -sS ${TOKEN_HEADER} http://127.0.0.1:8090/v2/bot/${path}`;
      await eventually(call("info")).toContain("userId");
      expect(await ok(call("followers/ids"))).toContain("line-signer gateway");
    });

    test("answers a bot that calls api.line.me, on a host that asks nscd and systemd-resolved first", async () => {
      await ok(`sed -i 's/^hosts:.*/hosts: resolve [!UNAVAIL=return] files dns/' /etc/nsswitch.conf
        systemctl start systemd-resolved nscd`);
      await ok(`umask 077\n${STAND_IN}`);
      await eventually(BOT_LOG).toMatch(ANSWERS);
      expect(await ok(BOT_LOG)).toMatch(HEALTHY);
      await expectConfinedGateway();
    });

    test("shows the hosts entry to the bot alone, which takes each of the drop-in's three lines", async () => {
      // In place of the answer that DNS would give.
      await ok(`echo ${GUEST} api.line.me >> /etc/hosts; systemctl restart systemd-resolved; nscd --invalidate hosts`);
      const LOOK_UP = "getent ahostsv4 api.line.me";
      await eventually(LOOK_UP).toContain(GUEST);
      expect(await ok(`${FIND_GATEWAY}; nsenter --mount=$process/ns/mnt ${LOOK_UP}`)).toContain(GUEST);
      expect(await ok(`${AS_BOT} ${LOOK_UP}`)).toContain("127.0.0.2");

      const settings = read("deploy/systemd/drop-ins/stand-in-bot.conf").match(/^\w+Paths=.*/gm) ?? [];
      expect(settings).toHaveLength(3);
      for (const left of settings) {
        const others = settings.filter((setting) => setting !== left).map((setting) => `--property ${setting}`);
        expect(await ok(`systemd-run --quiet --pipe ${others.join(" ")} ${LOOK_UP} | cat`), left).toContain(GUEST);
      }
    });

    test("serves two channels at that address, and collects samples", async () => {
      await ok(steps("Several channels")[0]);
      const curl = `CURL_CA_BUNDLE=${FILES}/ca-bundle.crt ${AS_BOT} curl -sS ${TOKEN_HEADER} https://api.line.me/v2/bot`;
      await eventually(`. ${STATE}/bot.env; ${curl}/info`).toContain(`@${CHANNELS[0].id}`);
      await eventually(`. ${STATE}/loans.env; ${curl}/info`).toContain(`@${CHANNELS[1].id}`);
      const push = { to: `U${"0".repeat(32)}`, messages: [{ type: "text", text: "https://unlisted.example" }] };
      await eventually(`. ${STATE}/loans.env; ${curl}/message/push --json '${JSON.stringify(push)}'
        cat ${STATE}/samples.jsonl`).toMatch(/sentMessages.*unlisted\.example/s);
    });

    test("comes back to its port after it is killed, and shuts out a bot that is revoked", async () => {
      await ok(`systemctl kill --signal KILL ${GATEWAY}`);
      await revoke("systemd");
      await eventually(BOT_LOG).toMatch(SHUT_OUT);
    });

    test("starts before its bot under a long, dotted name too, and cannot read another gateway", async () => {
      const name = "loans.bot-with-a-very-long-name.example";
      const call = `curl -s http://127.0.0.1:8092/v2/bot/info -H "authorization: Bearer \${LINE_CHANNEL_ACCESS_TOKEN}"`;
      await ok(`cp -a /etc/line-signer-gateway/order-bot /etc/line-signer-gateway/${name}
        echo 'OPTIONS=--listen 8092' >> /etc/line-signer-gateway/${name}/gateway.env
        cd ${UNITS}; mkdir bot.service.d
        ${write("bot.service", `[Service]\nType=oneshot\nExecStart=${call}`)}
        sed s/order-bot/${name}/ /opt/line-signer/deploy/systemd/drop-ins/bot.conf > bot.service.d/bot.conf
        systemctl daemon-reload; systemctl start bot`);
      expect(await ok("journalctl --sync; journalctl -u bot")).toMatch(SHUT_OUT);

      const own = await ok(`systemctl show -P MainPID line-signer-gateway@${name}`);
      const other = await ok(`systemctl show -P MainPID ${GATEWAY}`);
      const user = await ok(`stat -c %u /proc/${own}`);
      const reads = async (path: string) =>
        (await guest.run(`nsenter -t ${own} -m -U -S ${user} -G ${user} cat ${path}`)).code === 0;
      expect(await reads(`/var/lib/line-signer-gateway/${name}/bot.env`)).toBe(true);
      for (const path of [
        "/var/lib/private/line-signer-gateway/order-bot/bot.env",
        `/run/credentials/${GATEWAY}.service/client.key`,
        `${FILES}/stand-in.key`,
        `/proc/${other}/root/etc/hostname`,
        `/proc/${other}/environ`,
      ]) {
        expect(await reads(path), path).toBe(false);
      }
    });

    test("closes port 443 when it is stopped", async () => {
      expect(await ok("ss -Hltn")).toContain("127.0.0.2:443");
      expect(await ok(`systemctl stop ${GATEWAY}; sleep 3; ss -Hltn`)).not.toContain("127.0.0.2:443");
    });

    test("as the manual warns, a running bot loses its entry when /etc/hosts is replaced", async () => {
      expect(await ok(`${AS_BOT} cat /etc/hosts`)).toContain("127.0.0.2");
      expect(await ok(`sed -i /api.line.me/d /etc/hosts; ${AS_BOT} cat /etc/hosts`)).not.toContain("127.0.0.2");
    });
  });

  describe("under Compose", () => {
    const inProject = (script: string) => `cd /root/compose\n${script.replaceAll("docker compose", COMPOSE)}`;
    const BOT_LOG = inProject("docker compose --profile gateway logs order-bot");
    const [START, STAND_IN] = steps("Compose");
    setUpPart({
      logs: inProject("docker ps --all; docker compose --profile gateway logs --tail 30"),
      stop: inProject("docker compose --profile gateway down --timeout 1"),
    });

    test("passes an allowed call at its base URL and refuses another, for a bot that cannot reach the signer", async () => {
      // Under emulation, Node takes longer to start than a health check may.
      const gateway = {
        healthcheck: { interval: "15s", timeout: "120s", retries: 20 },
        environment: { LINE_SIGNER_LINE_URL: LINE_URL, NODE_EXTRA_CA_CERTS: "/client/ca.crt" },
      };
      const override = stringify({ services: { signer: { healthcheck: { disable: true } }, gateway } });
      await guest.untilActive("docker");
      await ok(`docker load -i /opt/line-signer/extras/image.tar
        cp -a /srv/site /root/compose; cd /root/compose; cp /opt/line-signer/docker-compose.yml .
        mkdir secrets stand-ins; mv signer/seal.key secrets
        sed -i 's|dir: audit|dir: /var/lib/line-signer/audit|' signer/signer.yaml
        chown -R 10001:10001 signer secrets issued stand-ins
        ${write("docker-compose.override.yml", override)}`);
      await ok(inProject(START));
      await eventually(inProject("docker compose --profile gateway logs gateway")).toContain("got a token");

      const addresses = "{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}";
      const signer = await ok(inProject(`docker inspect -f '${addresses}' $(docker compose ps -q signer)`));
      const code = `const headers = { authorization: 'Bearer ' + process.env.LINE_CHANNEL_ACCESS_TOKEN };
        for (const path of ['info', 'followers/ids'])
          console.log(await (await fetch('http://gateway:8090/v2/bot/' + path, { headers })).text());
        const end = (outcome) => { console.log(outcome); process.exit(); };
        net.connect(8443, '${signer}', () => end('connected')).setTimeout(10000, () => end('cut off')).on('error', () => end('cut off'));`;
      const bot = "docker run --rm --no-healthcheck --network line-signer-bots --env-file stand-ins/bot.env";
      await eventually(inProject(`${bot} --entrypoint node line-signer:local -e "${code}"`)).toMatch(
        /userId.*line-signer gateway: .*followers.*cut off/s,
      );
    });

    test("answers a bot that calls api.line.me, and does not find that name itself", async () => {
      const bot = { entrypoint: ["node", "/bot.mjs"], volumes: ["/srv/bot.mjs:/bot.mjs:ro"] };
      const override = stringify({ services: { "order-bot": { ...bot, healthcheck: { disable: true } } } });
      await ok(inProject(`echo BOT_IMAGE=line-signer:local > .env\n${write("bot.yml", override)}`));
      const withOverrides = STAND_IN.replace(" >> .env", ":docker-compose.override.yml:bot.yml >> .env");
      expect(await ok(inProject(withOverrides))).toMatch(HEALTHY);
      await eventually(BOT_LOG).toMatch(ANSWERS);
      await expectConfinedGateway();
      const lookUp = `node -e "dns.lookup('api.line.me', (error, address) => console.log(error?.code ?? address))"`;
      expect(await ok(inProject(`docker compose exec -T gateway ${lookUp}`))).toMatch(/EAI_AGAIN|ENOTFOUND/);
    });

    test("passes a webhook to that bot", async () => {
      const body = '{"events":[]}';
      const signature = createHmac("sha256", SECRET).update(body).digest("base64");
      const post = `curl -sS -w '%{http_code}' -H 'x-line-signature: ${signature}' --json '${body}' http://127.0.0.1:8091`;
      await eventually(post).toBe("200");
      await eventually(BOT_LOG).toContain("webhook at /callback");
    });

    test("shuts out a bot that is revoked", async () => {
      await ok(inProject("docker compose run --rm admin client revoke order-bot"));
      await eventually(BOT_LOG).toMatch(SHUT_OUT);
    });
  });

  describe.skipIf(lacksKubernetes())("under Kubernetes", () => {
    const inFolder = (script: string) => `cd /root/kubernetes/issued\n${script}`;
    const BOT_LOG = "kubectl -n bots logs deployment/order-bot -c bot";
    const [START, STAND_IN, PATCH] = steps("Kubernetes");
    setUpPart({
      logs: `kubectl -n bots get pods,services,endpointslices -o wide; kubectl -n bots events | tail -n 30
        tail -n 20 /var/log/pods/bots_*/*/*.log; journalctl --no-pager -n 15 -u kubelet`,
      stop: "systemctl stop signer-kubernetes",
    });

    /** With its lines for samples turned on. The cluster has no DNS, and Node starts later than the probe allows. */
    function gatewayManifest() {
      const text = read("deploy/kubernetes/gateway.yaml").replaceAll("#- ", "- ");
      const objects = parseAllDocuments(text).map((document) => document.toJS());
      const { spec } = objects[0];
      spec.replicas = 1;
      spec.template.spec.hostAliases = [{ ip: GUEST, hostnames: [SERVICE] }];
      const [container] = spec.template.spec.containers;
      container.livenessProbe.initialDelaySeconds = 300;
      container.env.push({ name: "LINE_SIGNER_LINE_URL", value: LINE_URL });
      container.env.push({ name: "NODE_EXTRA_CA_CERTS", value: "/client/ca.crt" });
      return objects.map((object) => stringify(object)).join("---\n");
    }

    function botManifest() {
      const labels = { "app.kubernetes.io/name": "order-bot" };
      const [{ image, securityContext }] = parseAllDocuments(gatewayManifest())[0].toJS().spec.template.spec.containers;
      const bot = {
        name: "bot",
        image,
        command: ["node", "--input-type=module", "--eval", read("test/vm/inside/bot.mjs")],
        envFrom: [{ secretRef: { name: "order-bot-stand-ins" } }],
        securityContext: { ...securityContext, runAsNonRoot: true, seccompProfile: { type: "RuntimeDefault" } },
      };
      const pod = { automountServiceAccountToken: false, terminationGracePeriodSeconds: 1, containers: [bot] };
      return stringify({
        apiVersion: "apps/v1",
        kind: "Deployment",
        metadata: { name: "order-bot", namespace: "bots" },
        spec: { selector: { matchLabels: labels }, template: { metadata: { labels }, spec: pod } },
      });
    }

    test("passes an allowed call at its base URL and refuses another, under the restricted profile", async () => {
      await guest.untilActive("docker");
      await ok("/srv/cluster.sh", 900);
      await startSigner("kubernetes");
      await ok(
        inFolder(`kubectl create namespace bots
          kubectl label namespace bots pod-security.kubernetes.io/enforce=restricted
          ${write("gateway.yaml", gatewayManifest())}`),
      );
      await ok(inFolder(`${START}\nkubectl -n bots rollout status deployment order-bot-gateway`));
      const address = await ok("kubectl -n bots get service order-bot-gateway -o 'jsonpath={.spec.clusterIP}'");
      const call = (path: string) =>
        inFolder(`. order-bot/bot.env; curl -sS -m 30 ${TOKEN_HEADER} http://${address}:8090/v2/bot/${path}`);
      await eventually(call("info")).toContain("userId");
      expect(await ok(call("followers/ids"))).toContain("line-signer gateway");
      expect(await ok(`${FIND_GATEWAY}; ls $process/root/samples`)).toBe("samples.jsonl");
    });

    test("answers a bot that calls api.line.me", async () => {
      await ok(inFolder(STAND_IN));
      await ok(inFolder(`${write("bot.yaml", botManifest())}\nkubectl apply -f bot.yaml`));
      expect(await ok(inFolder(PATCH))).toMatch(HEALTHY);
      await eventually(BOT_LOG).toMatch(ANSWERS);
      await expectConfinedGateway();
    });

    test("shuts out a bot that is revoked", async () => {
      await revoke("kubernetes");
      await eventually(BOT_LOG).toMatch(SHUT_OUT);
    });
  });
});
