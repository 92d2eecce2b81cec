/** Power cuts: QEMU is killed, and with it all that the guest had not written to its disk. */
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { beforeAll, describe, expect, test } from "vitest";
import { seeded } from "../support/seeded.js";
import { type Guest, lacksTools, manual, startGuest } from "./guest.js";

const SEAL = "/etc/credstore/line-signer-seal.key";
const VERIFY = "line-signer audit verify --public-key /etc/line-signer/checkpoint.pub";
const RECORDED = `cat /var/lib/line-signer/audit/*.jsonl | grep -aoP '(?<="assertionSha256":").{16}' || true`;

describe.skipIf(lacksTools())("a power cut", () => {
  let guest: Guest;
  const delivered: string[] = [];
  beforeAll(async () => {
    guest = await startGuest();
    await guest.ok(manual("systemd")[0]);
    await guest.ok("line-signer client set order-bot --rate-limit 1000000/1m; sync");
  });

  async function cutAndBoot() {
    await guest.cutPower();
    delivered.push(...guest.reported());
    await guest.boot();
    await guest.untilActive();
  }

  /** Gives the delivered assertions that have no record. */
  async function cutUnderLoad(afterMs: number) {
    await guest.ok("systemd-run node /srv/load.mjs");
    await expect.poll(() => guest.reported().length, { timeout: 300_000 }).toBeGreaterThan(20);
    await sleep(afterMs);
    await cutAndBoot();
    const recorded = new Set((await guest.ok(RECORDED)).split("\n"));
    return delivered.filter((hash) => !recorded.has(hash));
  }

  test.each(fc.sample(fc.noBias(fc.nat(6000)), seeded(20)))("%i ms into the load loses no record", async (afterMs) => {
    expect(await cutUnderLoad(afterMs)).toEqual([]);
    await guest.ok(VERIFY);
  });

  test("right after client revoke loses no revocation", async () => {
    await guest.ok("line-signer client add other --channel shop --out other; sync; systemctl reload line-signer");
    expect(await guest.ask("other")).toBe("200");
    await guest.ok("line-signer client revoke other");
    await cutAndBoot();
    expect([await guest.ask("other"), await guest.ask()]).toEqual(["403", "200"]);
  });

  test("right after key generate loses no key", async () => {
    const { jwk } = JSON.parse(await guest.ok("line-signer key generate shop --json"));
    await cutAndBoot();
    expect(JSON.parse(await guest.ok("line-signer key public shop --json"))).toEqual(jwk);
  });

  test("during seal rotate leaves every key open", async () => {
    // Many retired keys make the rotation long enough to hit.
    await guest.ok(`cd /etc/line-signer/keys; mkdir old; for n in {10..99}; do cp shop-1.jwe old/$n.jwe; done; sync`);
    await guest.ok(`touch /run/began; systemd-run line-signer seal rotate --config $LINE_SIGNER_CONFIG
      until [ /etc/line-signer/keys/shop-1.jwe -nt /run/began ]; do :; done`);
    await cutAndBoot();
    expect(JSON.parse(await guest.ok(`cat ${SEAL}`)).keys, "it was cut halfway").toHaveLength(2);
    expect(await guest.ask()).toBe("200");
    const again = await guest.ok("line-signer check; line-signer seal rotate; systemctl restart line-signer");
    expect(again).toContain("94 files are resealed");
  });

  test("does lose records once the sync is taken out", async ({ annotate }) => {
    await annotate(`With the sync, ${delivered.length} assertions were delivered.`);
    await guest.ok(`mkdir -p /run/systemd/system/line-signer.service.d; cd $_
      printf '[Service]\\nEnvironment=NODE_OPTIONS=--import=/srv/no-sync.mjs\\n' > no-sync.conf
      systemctl daemon-reload; systemctl restart line-signer; sync`);
    const lost = await cutUnderLoad(3000);
    await annotate(`Without it, ${lost.length} have no record.`);
    expect(lost.length).toBeGreaterThan(0);
  });
});
