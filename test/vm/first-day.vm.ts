/** docs/first-day.md and then docs/incident.md, each command as it stands there. Each test goes on from the one before. */
import { afterEach, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { CHANNEL_ID, KID } from "../support/site.js";
import { lacksTools, manual } from "./guest.js";
import { control, hostWithRunningBot } from "./running-bot.js";
import { SECRET } from "./site.js";

const day = (step: number) => manual(`${step}.`, "first-day.md");
const incident = (heading: string) => manual(heading, "incident.md");
const user = (n: number) => `U${String(n).padStart(32, "0")}`;
const password = (n: number) => `Your one-time password is ${100_003 + n * 9973}. Never share it.`;
const STATE = "/var/lib/line-signer-gateway/order-bot";
const SCAM = "Your account is locked. Log in at evil.example.net";

describe.skipIf(lacksTools())("a bot with a long-lived token", () => {
  let host: Awaited<ReturnType<typeof hostWithRunningBot>>;
  let hasFailed = false;
  beforeAll(async () => {
    host = await hostWithRunningBot();
  });
  beforeEach(({ skip }) => skip(hasFailed));
  afterEach(({ task }) => {
    hasFailed ||= task.result?.state === "fail";
  });

  /** As in one terminal, where the folder stays. The secret is what is typed at a prompt. */
  const typed = (script: string) =>
    `export HOME=/root ${host.variables}; cd "$(cat /run/folder 2>/dev/null || echo /root)"
    { ${script}\n} <<< ${SECRET}; pwd > /run/folder`;
  const type = (script: string) => host.guest.ok(typed(script));
  const eventually = (script: string) =>
    expect.poll(async () => (await host.guest.run(typed(script))).output, { timeout: 180_000, interval: 2000 });
  const push = (text: string, to = user(1)) =>
    `curl -sS http://127.0.0.1:3000/push --json '${JSON.stringify({ to, messages: [{ type: "text", text }] })}'`;
  const events = [{ type: "message", replyToken: "r1", source: { type: "user", userId: user(1) } }];
  const write = (port: number) =>
    control("webhooks", { channelId: CHANNEL_ID, url: `http://127.0.0.1:${port}/callback`, events });
  const lastAtLine = async () => JSON.parse(await type(control("messages"))).messages.at(-1);

  test("works by itself, and the gateway's script leaves a bot alone while LINE does not know the key", async () => {
    await eventually(write(3000)).toContain("200");
    expect(await type(push(SCAM))).toMatch(/^200/);
    const [install, ...activate] = day(1);
    const jwk = JSON.parse(/^{"kty".*/m.exec(await type(install))?.[0]);
    await type(activate.join("\n"));
    expect(await type("ss -Hltn sport = 8443")).toMatch(/^LISTEN.* 127\.0\.0\.1:8443 [^\n]*$/);
    expect((await host.guest.run(typed("sh /opt/line-signer/deploy/systemd/install-signer.sh"))).code).toBe(1);

    await type(`line-signer client add early --channel shop --out /etc/line-signer-gateway/early
      printf '[Service]\\nExecStart=true\\n' > /etc/systemd/system/early.service`);
    const refused = await host.guest.run(typed(day(2)[0].replaceAll("order-bot", "early")));
    expect(refused).toEqual({ code: 1, output: expect.stringMatching(/runs as root.*early is unchanged/s) });
    const left = "systemctl show -P DropInPaths early; systemctl show -P UnitFileState line-signer-gateway@early";
    expect(await type(`${left}; systemctl stop line-signer-gateway@early`)).toBe("disabled");
    await type(control("keys", { channelId: CHANNEL_ID, jwk, kid: KID }));
  });

  test("goes behind the gateway with no rules, and then needs its old token no more", async () => {
    const [install, restart, listCalls] = day(2);
    expect(await type(install)).not.toContain("warning");
    expect(await type(push("Not restarted yet"))).toMatch(/^200/);
    expect(await type(restart)).toMatch(/ok +name.*ok +trust.*ok +token/s);
    expect(await type(`printf %s '${host.token}' > old-token.txt\n${day(3).join("\n")}`)).toMatch(/Revoked.*In force/s);

    await eventually(push(SCAM)).toMatch(/^200/);
    await eventually(write(8091)).toContain("200");
    expect(await lastAtLine()).toMatchObject({ kind: "reply" });
    await eventually(listCalls).toMatch(/message\/push","verdict":"allowed.*message\/reply","verdict":"allowed/s);
    const inBot = await type("xargs -0 -n 1 < /proc/$(systemctl show -P MainPID order-bot)/environ");
    expect([inBot.includes(host.token), inBot.includes(SECRET)]).toEqual([false, false]);
  });

  test("loses no message in the trial, and then sends only what was drafted from it", async () => {
    await type(`${day(4)[0]}; sleep 6`);
    const traffic = Array.from({ length: 40 }, (_, n) => push(password(n), user(n)));
    expect((await type([...traffic, write(8091)].join("\n"))).match(/^200|"status":200/gm)).toHaveLength(41);
    const [draft, approve] = day(5);
    expect(await type(`${draft}\n${approve}`)).toMatch(/"host":"shop.example.com".*Passed: 40. Refused: 0./s);
    const approvedAt = await type("sleep 6; date '+%F %T'");
    expect(await type(`${push(password(50))}; ${write(8091)}; sleep 2; ls ${STATE}/`)).not.toContain("samples.jsonl");

    const [findMissed, enforce] = day(6);
    expect(await type(`${findMissed.replace("yesterday", `'${approvedAt}'`)} || true`)).toBe("");
    expect(await type(findMissed)).toContain("not_approved");
    await type(enforce.replace("YOUR_LIST", "reply,push"));
    await eventually(push(SCAM)).toMatch(/^403/);
    expect(await type(push(password(60)))).toMatch(/^200/);
    await type(write(8091));
    expect(await lastAtLine()).toMatchObject({ kind: "reply" });
  });

  test("is shut out after a break-in, its customers are warned, and it comes back", async () => {
    await type(incident("Prepare")[0]);
    const since = await type("date -Is");
    const stolen = await type(`cat ${STATE}/bot.env`);
    await type([71, 72].map((n) => push(password(n), user(n))).join("\n"));

    expect(await type(incident("1.")[0])).toContain("In force");
    expect(await type(push(password(73)))).toMatch(/^403/);
    await type(incident("2.")[0]);
    await type(incident("3.")[0].replace("3d", since));
    const [startStandby, warn] = incident("4.");
    await type(`{ ${startStandby}\n} 2> /run/standby; echo $! > /run/standby.pid`);
    await eventually("cat /run/standby").toContain("got a token");
    await type(`${warn}; kill $(cat /run/standby.pid)`);
    expect(await lastAtLine()).toMatchObject({
      recipients: [user(71), user(72)],
      messages: [{ text: expect.stringContaining("Someone misused this account") }],
    });

    await type(incident("5.").join("\n"));
    await eventually(push(password(74))).toMatch(/^200/);
    expect(await type(`cat ${STATE}/bot.env`)).not.toBe(stolen);
    expect(await type("line-signer status")).not.toContain("unblock");
  });
});
