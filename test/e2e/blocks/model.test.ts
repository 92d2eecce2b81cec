/** Random commands, deploys of any earlier file and kills, on two replicas, against a model. */
import { readFileSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { enableChannel, enableClient, unblock } from "../../../src/operator/blocks/enabling.js";
import { disableChannels, revokeClient, revokeKeys } from "../../../src/operator/blocks/revocation.js";
import { seeded } from "../../support/seeded.js";
import { serve, writeAtomically } from "../../support/site.js";
import { ask, blockTemplate, textOf } from "./scene.js";

/** Three requests, each of which one kind of block denies. */
const TARGETS = ["client", "key", "channel"] as const;
const on = fc.constantFrom(0, 1);
const step = fc.oneof(
  { weight: 3, arbitrary: fc.record({ on, block: fc.constantFrom(...TARGETS) }) },
  { weight: 2, arbitrary: fc.record({ on, end: fc.constantFrom(...TARGETS) }) },
  { weight: 4, arbitrary: fc.record({ on, deploy: fc.nat(), isMisspelt: fc.constantFrom(false, false, false, true) }) },
  { weight: 1, arbitrary: fc.record({ on, kill: fc.constant(true) }) },
);

/** The model knows each block by the IDs that its command gave, and never reads signer.yaml. */
interface Version {
  text: string;
  blocks: string[];
  ends: string[];
}

test("a signer never serves what a block that it has seen denies, unless it has seen that block's end", async () => {
  const template = await blockTemplate();
  const key = template.settings().clients["order-bot"].issued[0].keySha256;
  const certificate = { bytes: readFileSync(template.bot.certFile), name: "client.crt" };
  const BLOCK = {
    client: (site) => revokeClient(site, "outside"),
    key: (site) => revokeKeys(site, "order-bot", { hashes: [], certificates: [certificate] }),
    channel: (site) => disableChannels(site, "loans", false),
  };
  const END = {
    client: (site) => enableClient(site, "outside"),
    key: (site) => unblock(site, [key]),
    channel: (site) => enableChannel(site, "loans"),
  };
  const ASK = {
    client: (signer) => ask(signer, template.outside),
    key: (signer) => ask(signer, template.bot),
    channel: (signer) => ask(signer, template.other, "loans"),
  };
  const seen = { served: 0, refused: 0, fromMemory: 0 };

  const property = fc.asyncProperty(fc.array(step, { minLength: 25, maxLength: 40, size: "max" }), async (steps) => {
    const versions: Version[] = [{ text: textOf(template), blocks: [], ends: [] }];
    const targetOf = new Map<string, string>();
    const replicas = await Promise.all(
      [0, 1].map(async () => {
        const site = template.copy();
        return { site, signer: await serve(site), file: versions[0], open: new Set<string>() };
      }),
    );

    for (const next of steps) {
      const replica = replicas[next.on];
      const { site, open } = replica;
      const openFor = (target: string) => [...open].filter((id) => targetOf.get(id) === target);
      if ("deploy" in next) {
        replica.file = versions[next.deploy % versions.length];
        if (next.isMisspelt) {
          writeAtomically(site.config, `${replica.file.text}colour: red\n`);
          await site.caughtUp();
          for (const target of TARGETS)
            if (openFor(target).length > 0) expect(await ASK[target](replica.signer)).not.toBe("200");
        }
        writeAtomically(site.config, replica.file.text);
      } else if ("kill" in next) {
        await replica.signer.stop("SIGKILL");
        replica.signer = await serve(site);
      } else {
        const target = "block" in next ? next.block : next.end;
        let { blocks, ends } = replica.file;
        if ("block" in next) {
          const [id] = (await BLOCK[target](site)).blocking.ids;
          targetOf.set(id, target);
          blocks = [...blocks, ...openFor(target), id];
        } else {
          await END[target](site);
          ends = [...ends, ...openFor(target), ...(target === "key" ? [key] : [])];
        }
        replica.file = { text: textOf(site), blocks, ends };
        versions.push(replica.file);
      }
      await site.caughtUp();
      for (const id of replica.file.blocks) open.add(id);
      for (const id of replica.file.ends) open.delete(id);

      for (const target of TARGETS) {
        const blocks = openFor(target);
        expect((await ASK[target](replica.signer)) === "200", `${target}: ${blocks}`).toBe(blocks.length === 0);
        seen[blocks.length > 0 ? "refused" : "served"]++;
        if (blocks.length > 0 && !blocks.some((id) => replica.file.blocks.includes(id))) seen.fromMemory++;
      }
    }
    await Promise.all(replicas.map(({ signer }) => signer.stop("SIGKILL")));
  });
  await fc.assert(property, { ...seeded(6), endOnFailure: true });
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(30);
});
