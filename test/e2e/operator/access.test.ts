/** The service runs as one user, and the commands as root or as an administrator. */
import { execFileSync } from "node:child_process";
import { chmodSync, readdirSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { caller, outcomeOf } from "../../support/https.js";
import { run, start } from "../../support/process.js";
import { setUp } from "../../support/site.js";
import { lacks, lacksRoot } from "../../support/tools.js";
import { readContents } from "../../support/tree.js";
import { asUser } from "../../support/users.js";

const [ADMIN, SERVICE] = [61_001, 61_002];

async function sharedSite() {
  const site = await setUp();
  chmodSync(dirname(site.dir), 0o755);
  execFileSync("sh", ["-c", `chown -R ${ADMIN}:${SERVICE} . && chmod -R u=rwX,g=rX,o= .`], { cwd: site.dir });
  execFileSync("install", ["-d", "-m", "750", "-o", `${SERVICE}`, "-g", `${SERVICE}`, site.auditDir]);
  const as = (uid: number, groups: number[], ...args: string[]) =>
    run("unshare", asUser(uid, groups, [...args, "--config", site.config]), { cwd: "/", input: "a".repeat(32) });
  let signer: ReturnType<typeof start>;
  async function serve() {
    signer = start("unshare", asUser(SERVICE, [], ["serve", "--config", site.config]), { cwd: "/" });
    return JSON.parse((await signer.printed("stderr", /^.*"listening".*$/m))[0]).url as string;
  }
  return { ...site, as, serve, printed: (pattern: RegExp) => signer.printed("stderr", pattern) };
}

describe.skipIf(lacksRoot() || lacks("setpriv"))("with files that are admin:service 0640", () => {
  test("whatever root or the admin writes, the service can read", async () => {
    const site = await sharedSite();
    const url = await site.serve();
    for (const line of ["key generate shop", "channel secret shop", "server renew", "seal rotate"]) {
      expect(await site.as(0, [], ...line.split(" ")), line).toMatchObject({ code: 0 });
    }
    expect(await site.as(ADMIN, [SERVICE], "channel", "add", "loans", "--id", "2")).toMatchObject({ code: 0 });
    expect((await site.as(ADMIN, [SERVICE], "client", "revoke", "order-bot")).stdout).toContain("In force");
    expect(await outcomeOf(caller(url, site.bot).assertion())).toBe("403 client_not_allowed");
    expect((await site.as(ADMIN, [SERVICE], "status")).code).toBe(0);

    const names = readdirSync(site.dir, { recursive: true, encoding: "utf8" }).filter((name) => !/^audit/.test(name));
    const access = names.map((name) => statSync(join(site.dir, name))).map(({ uid, gid, mode }) => [uid, gid, mode]);
    expect(new Set(access.map(String))).toEqual(
      new Set([`${ADMIN},${SERVICE},${0o100640}`, `${ADMIN},${SERVICE},${0o40750}`]),
    );
  });

  test("an approved file that only root can read is an error, also in a trial", async () => {
    const site = await sharedSite();
    await site.serve();
    writeFileSync(join(site.dir, "otp.json"), '{ "type": "text", "text": "Hello" }', { mode: 0o600 });
    expect(await site.as(0, [], "client", "set", "order-bot", "--approved=push=otp.json", "--trial")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("the signer cannot load otp.json"),
    });
  });

  test("an audit folder that the service cannot write is named as that, and not as locked", async () => {
    const site = await sharedSite();
    const bot = caller(await site.serve(), site.bot);
    chmodSync(site.auditDir, 0o550);
    execFileSync("sh", ["-c", "rm .audit-lock-*"], { cwd: site.auditDir });
    await expect.poll(() => outcomeOf(bot.assertion())).toBe("503 audit_unavailable");
    await site.printed(/"cause":"[^"]*audit is not open to this user"/);
    const { code, stderr } = await site.as(SERVICE, [], "serve");
    expect([code, stderr]).toEqual([1, expect.stringMatching(/audit is not open to this user/)]);
    expect(stderr).not.toContain("another signer");
  });

  test("an admin who is not in the service's group is refused, and nothing changes", async () => {
    const site = await sharedSite();
    const before = readContents(site.dir);
    for (const line of ["client revoke order-bot", "key generate shop"]) {
      const result = await site.as(ADMIN, [], ...line.split(" "));
      expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining("might not read it") });
    }
    expect(readContents(site.dir)).toEqual(before);
  });

  test("an admin who may not look into the audit folder is not told that no signer runs", async () => {
    const site = await sharedSite();
    await site.serve();
    chmodSync(site.auditDir, 0o700);
    const result = await site.as(ADMIN, [SERVICE], "client", "revoke", "order-bot");
    expect(result).toMatchObject({ code: 1, stderr: expect.stringMatching(/may still be served.*cannot be asked/) });
  });

  test.skipIf(lacks("setfacl"))("an access control list that lets the service read is kept", async () => {
    const site = await sharedSite();
    execFileSync("chown", [`${ADMIN}:${ADMIN}`, site.config]);
    execFileSync("setfacl", ["-m", `u:${SERVICE}:r`, site.config]);
    await site.serve();
    expect((await site.as(0, [], "client", "revoke", "order-bot")).stdout).toContain("In force");
  });
});
