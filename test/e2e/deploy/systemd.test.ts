import { cpSync, mkdirSync, readFileSync, renameSync, statSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { describe, expect, test } from "vitest";
import { decodeJwt } from "../../support/https.js";
import { CHECKOUT, must } from "../../support/must.js";
import { MAIN, run, start } from "../../support/process.js";
import { tempFolder } from "../../support/scratch.js";
import { readRecords, setUp } from "../../support/site.js";
import { lacks, lacksRoot } from "../../support/tools.js";
import { jailedSigner } from "./jail.js";
import { dial, host } from "./network.js";
import { tracer } from "./strace.js";

const UNITS = join(CHECKOUT, "deploy/systemd");
const SERVICE = "line-signer.service";

/** Each value that a unit gives to a setting. */
function values(unit: string, setting: string) {
  const lines = readFileSync(join(UNITS, unit), "utf8").split("\n");
  return lines.filter((line) => line.startsWith(`${setting}=`)).map((line) => line.slice(setting.length + 1));
}

const words = (unit: string, setting: string) => values(unit, setting).join(" ").split(" ");

/** The system calls that the unit's filter lets through, by systemd's own table of groups. */
async function allowedCalls() {
  const table = await must(["systemd-analyze", "syscall-filter"]);
  const groups = new Map(
    table.split("\n\n").map((block) => {
      const [name = "", ...members] = block.replace(/#.*/g, "").trim().split(/\s+/);
      return [name, members];
    }),
  );
  const expand = (name: string): string[] => groups.get(name)?.flatMap(expand) ?? [name];
  const allowed = new Set<string>();
  for (const line of values(SERVICE, "SystemCallFilter")) {
    const calls = line.replace("~", "").split(" ").flatMap(expand);
    for (const call of calls) allowed[line.startsWith("~") ? "delete" : "add"](call);
  }
  return allowed;
}

test("the units keep the settings that the guest has shown to matter", () => {
  const sockets = words(SERVICE, "Sockets");
  expect([values(SERVICE, "Type"), values(SERVICE, "RestartPreventExitStatus")]).toEqual([["notify"], ["78"]]);
  expect(words(SERVICE, "ExecReload").slice(0, 2)).toEqual(["line-signer", "status"]);
  expect(sockets.flatMap((socket) => values(socket, "PartOf"))).toEqual([SERVICE, SERVICE]);
  // It also stops the sockets when the signer dies, and their stop then cancels the restart.
  expect(values(SERVICE, "PropagatesStopTo")).toEqual([]);
  expect(sockets.flatMap((socket) => values(socket, "FlushPending"))).toEqual(["yes", "yes"]);
});

test("a start that systemd waits for ends with 78 if it fails, and the journal gets the error's priority", async () => {
  const site = await setUp((settings) => Object.assign(settings, { colour: "red" }));
  const journal = join(tempFolder(), "journal");
  writeFileSync(journal, "");
  const { dev, ino } = statSync(journal);
  const env = { NOTIFY_SOCKET: join(site.dir, "notify"), JOURNAL_STREAM: `${dev}:${ino}` };
  const serve = [process.execPath, MAIN, "serve", "--config", site.config];
  expect((await run("sh", ["-c", `exec "$@" 2>${journal}`, "sh", ...serve], { env })).code).toBe(78);
  expect(readFileSync(journal, "utf8")).toMatch(/^<3>error: .*colour/);
  expect((await site.run(["check"], { env })).stderr).toMatch(/^error: /);
});

describe.skipIf(lacks("systemd-analyze"))("the units", () => {
  test.for([
    ["as shipped", []],
    ["with both drop-ins", ["network.conf", "local-hsm.conf"]],
  ] as const)("are valid, and score under 1.5, %s", async ([, dropIns]) => {
    const folder = tempFolder();
    cpSync(UNITS, folder, { recursive: true });
    // `verify` looks for the programs, which need not be installed here.
    const unit = readFileSync(join(UNITS, SERVICE), "utf8").replace(/^(Exec\w+)=\S+/gm, `$1=${MAIN}`);
    writeFileSync(join(folder, SERVICE), unit);
    mkdirSync(join(folder, `${SERVICE}.d`));
    for (const name of dropIns) cpSync(join(UNITS, "drop-ins", name), join(folder, `${SERVICE}.d`, name));

    const units = [SERVICE, ...words(SERVICE, "Sockets")].map((name) => join(folder, name));
    const verified = await run("systemd-analyze", ["verify", "--man=no", ...units]);
    expect(verified.stderr).not.toContain("line-signer");
    expect(verified.code).toBe(0);
    const report = await must(["systemd-analyze", "security", "--offline=true", join(folder, SERVICE)]);
    expect(Number(/Overall exposure level .*: ([\d.]+)/.exec(report)?.[1])).toBeLessThan(1.5);
  });
});

describe.skipIf(lacksRoot() || lacks("systemd-socket-activate") || lacks("ip") || lacks("strace"))(
  "the service",
  () => {
    test("serves, reloads and stops with no network but its sockets, within the unit's filters", async () => {
      const user = "990:990";
      const state = `/var/lib/${words(SERVICE, "StateDirectory")}`;
      const site = await setUp((settings) => {
        settings.audit.dir = `${state}/audit`;
        settings.clients["order-bot"].from = ["127.0.0.1"];
      });
      const [stateFolder, credentials] = [tempFolder(), tempFolder()];
      const [credential = ""] = words(SERVICE, "LoadCredential").join().split(":");
      renameSync(join(site.dir, "seal.key"), join(credentials, credential));
      await must(["chown", "-R", user, site.dir, credentials, stateFolder]);

      const machine = host();
      const trace = tracer();
      const sockets = words(SERVICE, "Sockets");
      const credentialsDirectory = `/run/credentials/${SERVICE}`;
      const mounts = [
        { source: site.dir, target: "/etc/line-signer" },
        { source: credentials, target: credentialsDirectory },
        { source: stateFolder, target: state, writable: true },
      ];
      const [command = "", ...commandArgs] = words(SERVICE, "ExecStart");
      expect(basename(command)).toBe("line-signer");
      expect(values(SERVICE, "PrivateNetwork")).toEqual(["yes"]);
      const [program = "", ...args] = [
        ...[...machine.enter, "systemd-socket-activate"],
        ...sockets.map((socket) => `--listen=${words(socket, "ListenStream")}`),
        ...sockets.map((socket) => `--fdname=${words(socket, "FileDescriptorName")}`),
        ...[...trace.through, "unshare", "--net"],
        ...jailedSigner({
          user,
          mounts,
          procOptions: `subset=${words(SERVICE, "ProcSubset")},hidepid=${words(SERVICE, "ProtectProc")}`,
        }),
        ...commandArgs.map((word) => word.replace(/\$\{CREDENTIALS_DIRECTORY\}/, credentialsDirectory)),
      ];
      const service = start(program, args);
      await service.printed("stderr", /Listening on .* as 4/);

      // The first connection starts the service, and waits in the socket until it answers.
      const ask = [...machine.enter, process.execPath, MAIN];
      expect(await machine.get("http://127.0.0.1:9464/healthz")).toBe("200 ok");
      await service.printed("stderr", /"msg":"listening"/);
      const jwt = await must([...ask, "assertion", "shop", ...dial("https://127.0.0.1:8443", site.bot)]);
      expect(decodeJwt(jwt)).toMatchObject([{ kid: site.kid }, { iss: site.channelId }]);
      expect(await machine.get("http://127.0.0.1:9464/metrics")).toMatch(/^200 /);

      // A large file is parsed in a thread, which makes system calls of its own.
      writeFileSync(site.config, "# padding\n".repeat(7000), { flag: "a" });
      await service.printed("stdout", /"trigger":"change"/);
      service.child.kill("SIGHUP");
      await service.printed("stdout", /"event":"config.loaded","trigger":"signal"/);
      service.child.kill("SIGTERM");
      expect((await service.ended).code).toBe(0);
      expect(readRecords(join(stateFolder, "audit")).map(({ event }) => event)).toContain("server.stopped");

      const calls = await trace.calls();
      const allowed = await allowedCalls();
      expect(calls.map(({ name }) => name)).toContain("fdatasync");
      expect([...new Set(calls.map(({ name }) => name))].filter((name) => !allowed.has(name))).toEqual([]);
      const families = calls.filter(({ name }) => name === "socket").map(({ args }) => args.split(",")[0]);
      expect(words(SERVICE, "RestrictAddressFamilies")).toEqual(expect.arrayContaining([...new Set(families)]));
    });

    test("refuses a socket that is not TCP", async () => {
      const site = await setUp((settings) => delete settings.ops);
      const path = join(tempFolder(), "api");
      const serve = [process.execPath, MAIN, "serve", "--config", site.config];
      const service = start("systemd-socket-activate", [`--listen=${path}`, ...serve]);
      await service.printed("stderr", /Listening on/);
      await must([process.execPath, "-e", "net.connect(process.argv[1], () => process.exit())", path]);
      expect(await service.ended).toMatchObject({ code: 1, stderr: expect.stringContaining("is not a TCP socket") });
    });
  },
);
