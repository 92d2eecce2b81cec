/** A year of operation. libfaketime moves the clock of every process, and so of OpenSSL too. */
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { cpSync, existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { variablesOf } from "../client/real-signer.js";
import { cli, MAIN, start } from "../support/process.js";
import { tempFolder } from "../support/scratch.js";
import { botFiles, CHANNEL_ID, serve, siteAt, writeAtomically } from "../support/site.js";
import { lacks } from "../support/tools.js";

const BOT = fileURLToPath(new URL("./year-bot.mjs", import.meta.url));

function movedClock() {
  const file = join(tempFolder(), "clock");
  const library = execFileSync("faketime", ["-m", "now", "printenv", "LD_PRELOAD"], { encoding: "utf8" }).trim();
  const moveTo = (days: number) => writeAtomically(file, `+${days}d\n`);
  moveTo(0);
  const switches = { FAKETIME_NO_CACHE: "1", FAKETIME_DONT_FAKE_MONOTONIC: "1", NO_FAKE_STAT: "1" };
  return { moveTo, env: { LD_PRELOAD: library, FAKETIME_TIMESTAMP_FILE: file, ...switches } };
}

test.skipIf(lacks("faketime"))(
  "a year passes with no hand edit and no failed request from a good bot",
  async () => {
    const cwd = tempFolder();
    const site = siteAt(join(cwd, "signer"));
    const clock = movedClock();
    const env = { ...clock.env, LINE_SIGNER_CONFIG: site.config };
    async function operate(line: string, reason?: string) {
      const args = [...line.split(" "), ...(reason ? ["--reason", reason] : [])];
      const { code, stdout, stderr } = await cli(args, { cwd, env });
      expect(code, `${line}: ${stderr}`).toBe(0);
      return line.endsWith("--json") ? JSON.parse(stdout) : stdout;
    }

    const simulate = [MAIN, "simulate", "--listen=127.0.0.1:0", `--channel-id=${CHANNEL_ID}`];
    const [lineUrl] = await start(process.execPath, simulate, { env }).printed("stdout", /http:\S+/);
    function inConsole(method: string, body: object) {
      const headers = { "content-type": "application/json", connection: "close" };
      const sent = { method, headers, body: JSON.stringify({ channelId: CHANNEL_ID, ...body }) };
      return fetch(`${lineUrl}/simulator/keys`, sent);
    }
    const register = async ({ jwk }: { jwk: object }) => (await (await inConsole("POST", { jwk })).json()).kid;

    await operate("init signer --listen 127.0.0.1:0 --ops 127.0.0.1:0");
    const firstKid = await register(await operate(`channel add shop --id ${CHANNEL_ID} --json`));
    await operate(`key activate shop --kid ${firstKid}`);
    for (const name of ["orders", "campaign"]) await operate(`client add ${name} --channel shop --out ${name}`);
    const signer = await serve(site, { env });

    async function startBot(folder: string) {
      const urls = { LINE_SIGNER_URL: signer.url, LINE_SIGNER_LINE_URL: lineUrl };
      const files = variablesOf(botFiles(join(cwd, folder)));
      const bot = start(process.execPath, [BOT], { env: { ...clock.env, ...urls, ...files } });
      await bot.printed("stderr", /ready/);
      return async () => {
        bot.child.kill("SIGUSR2");
        return String((await once(bot.child.stdout, "data"))[0]).trim();
      };
    }
    const bots = new Map([
      ["orders", await startBot("orders")],
      ["campaign", await startBot("campaign")],
    ]);
    async function everyBotWorks() {
      await site.caughtUp();
      for (const [name, work] of bots) expect(await work(), name).toBe("ok");
    }
    async function renew(which: string) {
      const renewed = join(cwd, "renewed");
      await operate(`client renew ${which} --out renewed`, "renewal");
      await site.caughtUp();
      if (existsSync(renewed)) cpSync(renewed, cwd, { recursive: true });
      rmSync(renewed, { recursive: true, force: true });
    }

    const happenings: Record<number, () => Promise<void>> = {
      async 3() {
        await operate("client add support --channel shop --out support", "a new bot");
        bots.set("support", await startBot("support"));
      },
      async 5() {
        const kid = await register(await operate("key generate shop --json"));
        await everyBotWorks();
        await operate(`key activate shop --kid ${kid}`, "the yearly key");
      },
      async 6() {
        await operate(`key retire shop --kid ${firstKid}`);
        await inConsole("DELETE", { kid: firstKid });
      },
      async 7() {
        await operate("client remove campaign", "the campaign is over");
        expect(await bots.get("campaign")?.()).toBe("client_not_allowed");
        bots.delete("campaign");
      },
      async 9() {
        cpSync(join(cwd, "orders"), join(cwd, "stolen"), { recursive: true });
        const intruder = await startBot("stolen");
        expect(await intruder()).toBe("ok");
        await operate("client revoke orders", "incident 12");
        await operate("client enable orders");
        await operate("client renew orders --out rebuilt");
        cpSync(join(cwd, "rebuilt"), join(cwd, "orders"), { recursive: true });
        bots.set("orders", await startBot("orders"));
        expect(await intruder()).toBe("client_not_allowed");
      },
      async 11() {
        await operate("server renew");
        await operate("seal rotate");
      },
    };
    for (let month = 1; month <= 12; month++) {
      clock.moveTo(month * 31);
      await everyBotWorks();
      await renew("--expiring 45d");
      await happenings[month]?.();
      await everyBotWorks();
    }

    await operate("status");
    await signer.stop();
    const report = await operate("audit report signer/audit --public-key signer/checkpoint.pub --json");
    expect(report).toMatchObject({ gaps: [], chain: { ok: true }, failedHandshakes: 0, unusedGrants: [] });
    const notes = report.changes.flatMap(({ by }) => (by.length > 0 ? by : [{}]));
    expect(notes.filter(({ command }) => !command)).toEqual([]);
    const reasons = new Set(notes.flatMap(({ reason }) => reason ?? []));
    expect([...reasons]).toEqual(["renewal", "a new bot", "the yearly key", "the campaign is over", "incident 12"]);
    const { could } = await operate("audit access signer/audit --channel shop --json");
    const months = (time: string | null) => time && Math.round((Date.parse(time) - Date.now()) / (31 * 86_400_000)) + 0;
    expect(could.map(({ client, from, to }) => [client, months(from), months(to)])).toEqual([
      ["orders", 0, 9],
      ["campaign", 0, 7],
      ["support", 3, null],
      ["orders", 9, null],
    ]);
  },
  300_000,
);
