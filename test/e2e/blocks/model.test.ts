/** Random sequences against models: first commands, deploys and kills on two replicas; then edits and file faults. */
import { generateKeyPairSync } from "node:crypto";
import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { beforeAll, expect, test } from "vitest";
import { stringify } from "yaml";
import { enableChannel, enableClient, unblock } from "../../../src/operator/blocks/enabling.js";
import { disableChannels, revokeClient, revokeKeys } from "../../../src/operator/blocks/revocation.js";
import { caller, outcomeOf } from "../../support/https.js";
import { asBot, certificate, crl, DAY, dns } from "../../support/pki.js";
import { seeded } from "../../support/seeded.js";
import { serve, writeAtomically } from "../../support/site.js";
import { ask, blockTemplate, type Template, textOf } from "./scene.js";

let template: Template;
beforeAll(async () => {
  template = await blockTemplate();
});

/** Three requests, each of which one kind of block denies. */
const TARGETS = ["client", "key", "channel"] as const;
const on = fc.constantFrom(0, 1);
const blockStep = fc.oneof(
  { weight: 6, arbitrary: fc.record({ on, block: fc.constantFrom(...TARGETS) }) },
  { weight: 5, arbitrary: fc.record({ on, end: fc.constantFrom(...TARGETS) }) },
  { weight: 8, arbitrary: fc.record({ on, deploy: fc.nat(), isMisspelt: fc.constantFrom(false, false, false, true) }) },
  { weight: 1, arbitrary: fc.record({ on, kill: fc.constant(true) }) },
);

/** The model knows each block by the IDs that its command gave, and never reads signer.yaml. */
interface Version {
  text: string;
  blocks: string[];
  ends: string[];
}

test("a signer never serves what a block that it has seen denies, unless it has seen that block's end", async () => {
  const key = template.settings().clients["order-bot"].issued[0].keySha256;
  const file = { bytes: readFileSync(template.bot.certFile), name: "client.crt" };
  const BLOCK = {
    client: (site) => revokeClient(site, "outside"),
    key: (site) => revokeKeys(site, "order-bot", { hashes: [], certificates: [file] }),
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

  const property = fc.asyncProperty(
    fc.array(blockStep, { minLength: 60, maxLength: 80, size: "max" }),
    async (steps) => {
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
            const { ended = [] } = await END[target](site);
            // `client enable` may list once more the end of an earlier revocation, which this file had lost.
            const endedBefore = ended.filter((id) => versions.some((version) => version.ends.includes(id)));
            ends = [...ends, ...openFor(target), ...endedBefore, ...(target === "key" ? [key] : [])];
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
    },
  );
  await fc.assert(property, { ...seeded(2), endOnFailure: true });
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(30);
});

/** Client `a` has a certificate from the CA `a`, and so on. Each is asked for each channel. */
const NAMES = ["a", "b"] as const;
const CHANNELS = ["x", "y"] as const;

const name = fc.constantFrom(...NAMES);
const channel = fc.constantFrom(...CHANNELS);
const SWITCHES = ["disabled", "capped", "elsewhere", "keyRevoked", "caUnlisted"] as const;
const editStep = fc.oneof(
  { weight: 3, arbitrary: fc.record({ flip: fc.constantFrom(...SWITCHES), name }) },
  fc.record({ flipGrant: channel, name }),
  fc.record({ flipChannel: channel }),
  fc.record({ text: fc.constantFrom("valid", "valid", "misspelt", "tab", "gone") }),
  fc.record({ key: fc.constantFrom("good", "gone", "junk"), channel }),
  fc.record({ crl: fc.constantFrom("clean", "revoking", "lapsed", "gone", "junk"), name }),
);

test("after any edits and file faults, the signer never grants what the latest valid signer.yaml denies", async () => {
  const site = template.copy();
  const { tls, audit, seal, listen } = site.settings();
  const keyPem = generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({
    format: "pem",
    type: "pkcs8",
  });
  const put = (file: string, content: string | Buffer | undefined) =>
    content === undefined
      ? rmSync(join(site.dir, file), { force: true })
      : writeAtomically(join(site.dir, file), content);
  const world = {};
  for (const each of [...NAMES, "spare"]) {
    const ca = await certificate(each, { ca: true });
    const own = await certificate("bot", { issuer: ca, names: [dns(each)] });
    const crls = { clean: await crl(ca), revoking: await crl(ca, [own]), lapsed: await crl(ca, [], Date.now() - DAY) };
    const keySha256 = Buffer.from(await own.certificate.publicKey.getThumbprint("SHA-256")).toString("hex");
    world[each] = { bot: asBot([own], site.caPem()), crls: { ...crls, junk: "junk" }, keySha256 };
    put(`${each}.crt`, ca.pem);
    put(`${each}.crl`, crls.clean);
  }

  /** The operator's wishes are a set of words, such as "disabled a" and "withdrawn a x". */
  function yamlText(wishes: Set<string>, state: string) {
    const client = (each: string) => ({
      identity: { dns: each },
      channels: CHANNELS.filter((granted) => !wishes.has(`withdrawn ${each} ${granted}`)),
      disabled: wishes.has(`disabled ${each}`),
      maxTokenTtl: wishes.has(`capped ${each}`) ? "5m" : "1d",
      from: wishes.has(`elsewhere ${each}`) ? ["10.0.0.0/8"] : ["127.0.0.0/8"],
      rateLimit: "1000000/1s",
    });
    const channelOf = (each: string, n: number) => [
      each,
      { id: `${n + 1}`, disabled: wishes.has(`off ${each}`), keys: [{ kid: "k", file: `${each}.pem` }] },
    ];
    const text = stringify({
      ...{ listen, seal, audit },
      tls: {
        ...tls,
        clientCa: ["spare", ...NAMES].filter((each) => !wishes.has(`caUnlisted ${each}`)).map((each) => `${each}.crt`),
        crl: ["spare.crl", "a.crl", "b.crl"],
      },
      channels: Object.fromEntries(CHANNELS.map(channelOf)),
      clients: { spare: client("spare"), ...Object.fromEntries(NAMES.map((each) => [each, client(each)])) },
      revokedKeys: NAMES.filter((each) => wishes.has(`keyRevoked ${each}`)).map((each) => world[each].keySha256),
      unblocked: NAMES.filter((each) => !wishes.has(`keyRevoked ${each}`)).map((each) => world[each].keySha256),
    });
    if (state === "gone") return undefined;
    return text.replace("  spare:\n", { valid: "$&", misspelt: "$&    colour: red\n", tab: "$&\tx: 1\n" }[state]);
  }

  for (const each of CHANNELS) put(`${each}.pem`, keyPem);
  put("signer.yaml", yamlText(new Set(), "valid"));
  const signer = await serve(site);
  const kept = Object.fromEntries(NAMES.map((each) => [each, caller(signer.url, world[each].bot)]));
  const seen = { granted: 0, refused: 0 };

  const property = fc.asyncProperty(fc.array(editStep, { minLength: 4, maxLength: 10 }), async (steps) => {
    const wishes = new Set<string>();
    const flip = (word: string) => wishes.delete(word) || wishes.add(word);
    // The model: what is denied, and whose last readable CRL shuts them out. A key that once loaded stays in use.
    let denied = new Set<string>();
    const shutOutByCrl = new Set<string>();
    let state = "valid";
    for (const each of CHANNELS) put(`${each}.pem`, keyPem);
    for (const each of NAMES) put(`${each}.crl`, world[each].crls.clean);

    for (const next of [{ text: "valid" }, ...steps]) {
      if ("flip" in next) flip(`${next.flip} ${next.name}`);
      if ("flipGrant" in next) flip(`withdrawn ${next.name} ${next.flipGrant}`);
      if ("flipChannel" in next) flip(`off ${next.flipChannel}`);
      if ("text" in next) state = next.text;
      if ("key" in next) put(`${next.channel}.pem`, { good: keyPem, junk: "junk" }[next.key]);
      if ("crl" in next) {
        put(`${next.name}.crl`, world[next.name].crls[next.crl]);
        if (next.crl === "clean") shutOutByCrl.delete(next.name);
        if (next.crl === "revoking" || next.crl === "lapsed") shutOutByCrl.add(next.name);
      }
      put("signer.yaml", yamlText(wishes, state));
      if (state !== "gone") denied = new Set([...(state === "valid" ? [] : denied), ...wishes]);
      await site.caughtUp();

      for (const each of NAMES) {
        for (const asked of CHANNELS) {
          const words = [...SWITCHES.map((word) => `${word} ${each}`), `withdrawn ${each} ${asked}`, `off ${asked}`];
          const isAllowed = !shutOutByCrl.has(each) && !words.some((word) => denied.has(word));
          const outcome = await outcomeOf(kept[each].assertion({ channel: asked, token_exp: 3600 }));
          expect(outcome === "200", `${each} on ${asked}: ${outcome}`).toBe(isAllowed);
          seen[isAllowed ? "granted" : "refused"]++;
        }
      }
    }
  });
  await fc.assert(property, seeded(25));
  expect(Math.min(seen.granted, seen.refused)).toBeGreaterThan(100);
});
