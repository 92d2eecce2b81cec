/** One host's life under systemd. Each test goes on from the one before. */
import { beforeAll, describe, expect, test } from "vitest";
import { type Guest, lacksTools, manual, startGuest } from "./guest.js";

const CONFIG = "/etc/line-signer/signer.yaml";
const BREAK = `cp -p ${CONFIG} /root/good.yaml; echo 'colour: red' >> ${CONFIG}`;
const FIX = `cp -p /root/good.yaml ${CONFIG}`;

describe.skipIf(lacksTools())("under systemd", () => {
  let guest: Guest;
  beforeAll(async () => {
    guest = await startGuest();
  });
  const property = (name: string, unit = "line-signer") => guest.ok(`systemctl show -P ${name} ${unit}`);

  test("the manual's commands lead to a first assertion", async () => {
    await guest.ok(manual("systemd")[0]);
    expect([await property("ActiveState"), await guest.ask()]).toEqual(["active", "200"]);
    expect(await guest.ok("ls /sys/class/net")).toBe("lo");
  });

  test("reload needs no procps, and works just after a start", async () => {
    expect((await guest.run("type -P kill")).code).toBe(1);
    await guest.ok("systemctl restart line-signer; systemctl reload line-signer");
    expect([await property("NRestarts"), await guest.ask()]).toEqual(["0", "200"]);
  });

  test("a revocation is confirmed", async () => {
    await guest.ok("line-signer client add other --channel shop --out other; systemctl reload line-signer");
    expect(await guest.ask("other")).toBe("200");
    expect(await guest.ok("line-signer client revoke other")).toContain("In force");
    expect(await guest.ask("other")).toBe("403");
  });

  test("a block is made while signer.yaml is broken, and outlasts a redeploy and a power cut", async () => {
    await guest.ok(`line-signer client add third --channel shop --out third; cp -p ${CONFIG} /root/earlier.yaml; sync`);
    await guest.ok(`echo '"' > ${CONFIG}`);
    expect(await guest.run("line-signer client revoke third")).toEqual({
      code: 1,
      output: expect.stringContaining("In force"),
    });
    await guest.ok(`cp -p /root/earlier.yaml ${CONFIG}; sync ${CONFIG}`);
    await guest.cutPower();
    await guest.boot();
    await guest.untilActive();
    expect([await guest.ask("third"), await guest.ask()]).toEqual(["403", "200"]);
    await guest.ok("line-signer client revoke third; line-signer status");
  });

  test("after seal rotate it serves on, and status asks for the restart", async () => {
    await guest.ok("line-signer seal rotate");
    expect(await guest.run("line-signer status")).toEqual({ code: 1, output: expect.stringMatching(/restart/i) });
    expect(await guest.ask()).toBe("200");
    await guest.ok("systemctl restart line-signer; line-signer status");
    expect(await guest.ask()).toBe("200");
  });

  test("a broken configuration fails the reload, shows among the journal's warnings, and stops nobody", async () => {
    expect((await guest.run(`${BREAK}; systemctl reload line-signer`)).code).toBe(1);
    expect(await guest.ok("journalctl -u line-signer -p warning")).toMatch(/"level":"error".*colour/);
    expect(await guest.ask()).toBe("200");
  });

  test("it fails the start too, with no loop, and callers are turned away", async () => {
    expect((await guest.run("systemctl restart line-signer")).code).toBe(1);
    await guest.ok("sleep 10");
    expect([await property("ActiveState"), await property("NRestarts")]).toEqual(["failed", "0"]);
    expect(await guest.ok("journalctl -u line-signer -p err")).toMatch(/: error: .*colour/);
    const connect = await guest.run("curl -sk -m 200 https://signer.internal:8443");
    expect(connect.code, "28 is curl's time-out").not.toBe(28);
    await guest.ok(`${FIX}; systemctl start line-signer`);
    expect(await guest.ask()).toBe("200");
  });

  test("a signer that is killed comes back", async () => {
    await guest.ok("systemctl kill -s KILL line-signer; sleep 2");
    await guest.untilActive();
    expect(await guest.ask()).toBe("200");
  });

  test("so does one that leaves a process behind, as an HSM's", async () => {
    const before = await property("MainPID");
    await guest.ok(`sleep 900 & echo $! > /sys/fs/cgroup/system.slice/line-signer.service/cgroup.procs
      kill -KILL ${before}; sleep 2`);
    await guest.untilActive();
    expect(await property("MainPID")).not.toBe(before);
    expect(await guest.ask()).toBe("200");
  });

  test("a start that takes too long is tried again", async () => {
    const folder = "/run/systemd/system/line-signer.service.d";
    await guest.ok(`mkdir -p ${folder}; printf '[Service]\\nTimeoutStartSec=1\\n' > ${folder}/hasty.conf
      systemctl daemon-reload`);
    expect((await guest.run("systemctl restart line-signer")).code).toBe(1);
    await guest.ok(`rm -r ${folder}; systemctl daemon-reload`);
    await guest.untilActive();
    expect(await guest.ask()).toBe("200");
  });

  test("stop really stops it", async () => {
    await guest.ok("systemctl stop line-signer");
    expect([await guest.ask(), await property("ActiveState")]).toEqual(["000", "inactive"]);
  });

  test("after a reboot it starts by itself, and its log verifies", async () => {
    await guest.reboot();
    await guest.untilActive();
    expect([await guest.ask(), await guest.ask("other")]).toEqual(["200", "403"]);
    await guest.ok("line-signer audit verify --public-key /etc/line-signer/checkpoint.pub");
  });
});
