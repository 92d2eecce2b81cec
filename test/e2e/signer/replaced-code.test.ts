/** A running signer loads some code only when a change needs it. By then its package may have been replaced. */
import { cpSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { caller, outcomeOf } from "../../support/https.js";
import { CHECKOUT } from "../../support/must.js";
import { tempFolder } from "../../support/scratch.js";
import { serve, setUp } from "../../support/site.js";

test("code that does not load is a fault, and keeps no revocation from taking effect", async () => {
  const folder = tempFolder();
  for (const name of ["dist", "package.json"]) cpSync(join(CHECKOUT, name), join(folder, name), { recursive: true });
  symlinkSync(join(CHECKOUT, "node_modules"), join(folder, "node_modules"));
  const site = await setUp();
  const other = await site.addBot("other-bot");
  const signer = await serve(site, { main: join(folder, "dist/cli/main.js") });
  const outcomes = () => Promise.all([site.bot, other].map((bot) => outcomeOf(caller(signer.url, bot).assertion())));
  rmSync(join(folder, "dist"), { recursive: true });

  const gateway = { links: ["https://bank.example.com"], approved: { push: ["otp.json"] } };
  site.edit(({ clients }) => Object.assign(clients["order-bot"], { disabled: true, gateway }));
  await expect.poll(outcomes).toEqual(["403 client_not_allowed", "200"]);
  await expect.poll(() => site.records("config.rejected")).not.toEqual([]);

  site.edit(({ clients, tls }) => {
    delete clients["order-bot"].gateway;
    tls.crl = "ca.crl";
  });
  await expect.poll(async () => (await outcomes())[1]).toMatch(/^(closed|403)/);
});
