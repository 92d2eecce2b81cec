import { readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { faults } from "../../support/faults.js";
import { caller, outcomeOf } from "../../support/https.js";
import { asBot, certificate, crl, DAY, dns, type Issued } from "../../support/pki.js";
import { cli } from "../../support/process.js";
import { tempFolder } from "../../support/scratch.js";
import { type Bot, type Site, serve, setUp, writeAtomically } from "../../support/site.js";

let template: Site;
const cas: Record<string, Issued> = {};
const leaves: Record<string, Issued> = {};
const bots: Record<string, Bot> = {};

beforeAll(async () => {
  template = await setUp();
  await template.ok("channel", "add", "loans", "--id", "2", "--kid", template.kid);
  await template.run(["channel", "secret", "loans"], { input: "a".repeat(32) });
  for (const name of ["a", "b"]) {
    cas[name] = await certificate(name, { ca: true });
    leaves[name] = await certificate("bot", { issuer: cas[name], names: [dns(name)] });
    bots[name] = asBot([leaves[name]], template.caPem());
    writeFileSync(join(template.dir, `${name}.crt`), cas[name].pem);
    writeFileSync(join(template.dir, `${name}.crl`), await crl(cas[name]));
  }
  template.edit((settings) => {
    Object.assign(settings.tls, { clientCa: ["a.crt", "b.crt"], crl: ["a.crl", "b.crl"] });
    const client = (name: string) => ({ identity: { dns: name }, channels: ["shop", "loans"] });
    settings.clients = { a: client("a"), b: client("b") };
  });
});

/** What `a` gets for shop and for loans, and what `b` gets for shop. */
const outcomes = ({ url }: { url: string }) =>
  Promise.all(
    [
      ["a", "shop"],
      ["a", "loans"],
      ["b", "shop"],
    ].map(([name, channel]) => outcomeOf(caller(url, bots[name]).assertion({ channel }))),
  );
const ALL_SERVED = ["200", "200", "200"];
const NO_LOANS = ["200", "503 key_unavailable", "200"];
const NO_B = ["200", "200", "closed"];

describe("a start with one bad file serves everything else, and the part comes back by itself", () => {
  test.each<[string, string, () => Promise<string> | string | undefined, string[]]>([
    ["a missing key", "keys/loans-1.jwe", () => undefined, NO_LOANS],
    ["a damaged key", "keys/loans-1.jwe", () => "junk", NO_LOANS],
    ["a missing CA", "b.crt", () => undefined, NO_B],
    ["a missing CRL", "b.crl", () => undefined, NO_B],
    ["a damaged CRL", "b.crl", async () => (await crl(cas.b)).slice(0, 100), NO_B],
    ["a lapsed CRL", "b.crl", () => crl(cas.b, [], Date.now() - DAY), NO_B],
    ["a forged CRL", "b.crl", async () => crl(await certificate("b", { ca: true })), NO_B],
  ])("%s", async (_, name, content, expected) => {
    const site = template.copy();
    const file = join(site.dir, name);
    const good = readFileSync(file);
    const bad = await content();
    if (bad === undefined) rmSync(file);
    else writeFileSync(file, bad);
    expect((await site.run(["check"])).code).toBe(1);
    const signer = await serve(site);
    expect(await outcomes(signer)).toEqual(expected);
    expect((await signer.ops("/readyz")).status).toBe(200);
    const [{ cause }] = site.records("fault.began");
    expect(signer.output.stderr).toContain(JSON.stringify(cause));

    await signer.reloading(() => writeAtomically(file, good));
    expect(await outcomes(signer)).toEqual(ALL_SERVED);
    expect(site.records("fault.ended")).toContainEqual(expect.objectContaining({ cause }));
    expect(JSON.parse((await signer.ops("/status")).text).faults).toEqual([]);
  });

  test("a missing channel secret stops that channel's webhooks alone", async () => {
    const site = template.copy();
    rmSync(join(site.dir, "secrets/loans.jwe"));
    const signer = await serve(site);
    expect(await outcomeOf(caller(signer.url, bots.a).webhook("x", {}, "loans"))).toBe("503 key_unavailable");
    expect(await outcomes(signer)).toEqual(ALL_SERVED);
  });

  test("a missing standby key leaves the active one signing", async () => {
    const site = template.copy();
    site.edit(({ channels }) => channels.shop.keys.push({ kid: "next", file: "gone.pem" }));
    expect(await outcomes(await serve(site))).toEqual(ALL_SERVED);
  });
});

test.each([
  ["the server's key", ["tls/server.key"]],
  ["every CRL", ["a.crl", "b.crl"]],
  ["every CA", ["a.crt", "b.crt"]],
  ["the seal key", ["seal.key"]],
  ["every channel's files", ["keys/shop-1.jwe", "keys/loans-1.jwe", "secrets/loans.jwe"]],
  ["the checkpoint key, which the log needs,", ["keys/checkpoint.jwe"]],
])("a start without %s fails", async (_, names) => {
  const site = template.copy();
  for (const name of names) rmSync(join(site.dir, name));
  const stderr = expect.stringContaining(`${names[0]} does not exist`);
  expect(await site.run(["serve"])).toMatchObject({ code: 1, stderr });
});

describe("a running signer", () => {
  test("keeps the last good content of a path, and never what is no longer named", async () => {
    const site = template.copy();
    const signer = await serve(site);
    for (const name of ["keys/loans-1.jwe", "b.crt", "b.crl", "tls/server.crt"]) rmSync(join(site.dir, name));
    expect((await site.caughtUp()).faults.map(({ part }) => part)).toEqual(["server", "ca", "crl", "channel"]);
    expect(await outcomes(signer)).toEqual(ALL_SERVED);

    for (const file of ["keys/new.jwe", "keys/loans-1.jwe"]) {
      site.edit(({ channels }) => Object.assign(channels.loans.keys[0], { file }));
      await site.caughtUp();
      expect(await outcomes(signer), file).toEqual(NO_LOANS);
    }
    site.edit(({ tls }) => Object.assign(tls, { cert: "new.crt" }));
    expect(await site.caughtUp()).toMatchObject({ ready: false, notReady: expect.stringContaining("certificate") });
    expect(await outcomes(signer)).toEqual(["closed", "closed", "closed"]);
  });

  test("takes a new CRL from a file in which another one is damaged", async () => {
    const site = template.copy();
    site.edit(({ tls }) => Object.assign(tls, { crl: "both.crl" }));
    const [file, ofA] = [join(site.dir, "both.crl"), await crl(cas.a)];
    writeFileSync(file, ofA + (await crl(cas.b)));
    const signer = await serve(site);
    writeAtomically(file, ofA.slice(0, 90) + (await crl(cas.b, [leaves.b])));
    expect((await site.caughtUp()).faults).toMatchObject([{ cause: expect.stringContaining("damaged") }]);
    expect(await outcomes(signer)).toEqual(NO_B);
  });

  test("is not ready once every CRL has lapsed, with no change to a file", async () => {
    const site = template.copy();
    const { env, set } = faults();
    const signer = await serve(site, { env });
    set({ clock: 31 * DAY });
    await expect
      .poll(() => signer.ops("/readyz"))
      .toEqual({ status: 503, text: expect.stringContaining("has expired") });
    set({});
    await expect.poll(async () => (await signer.ops("/readyz")).status).toBe(200);
  });

  test("drops a CA from a file that is not valid, while another CA's file is missing", async () => {
    const site = template.copy();
    site.edit(({ tls }) => tls.clientCa.push("gone.crt"));
    const signer = await serve(site);
    site.edit(({ tls }) => Object.assign(tls, { clientCa: ["a.crt", "gone.crt"], colour: "red" }));
    await site.caughtUp();
    expect(await outcomes(signer)).toEqual(NO_B);
  });

  test("grants nothing new from a file that is not valid, and a misspelt grant withdraws nothing", async () => {
    const site = template.copy();
    site.edit(({ clients }) => Object.assign(clients.b, { disabled: true }));
    const signer = await serve(site);
    site.edit(({ clients }) => {
      clients.b.disabled = false;
      clients.a.channels = ["shpo", "loans"];
    });
    await site.caughtUp();
    expect(await outcomes(signer)).toEqual(["200", "200", "403 client_not_allowed"]);
  });

  test.each([
    ["`disabled: yes`", "\n  b:\n", "$&    disabled: yes\n"],
    ["a line indented with a tab", "\n  b:\n", "$&\tdisabled: true\n"],
    ["the second of two lines", "\n  b:\n", "$&    disabled: false\n    disabled: true\n"],
    ["a second document", /$/, "---\nclients:\n  b:\n    disabled: true\n"],
    ["an entry that was renamed too", "\n  b:\n", "\n  old-b:\n    disabled: true\n    colour: red\n"],
  ])("disables a client by %s", async (_, before, after) => {
    const site = template.copy();
    const signer = await serve(site);
    writeAtomically(site.config, readFileSync(site.config, "utf8").replace(before, after));
    expect((await site.caughtUp()).config.valid).toBe(false);
    expect(await outcomes(signer)).toEqual(["200", "200", "403 client_not_allowed"]);
  });
});

describe("status", () => {
  test("shows a healthy signer on one screen, and GET /status gives the same with no secret", async () => {
    const site = template.copy();
    expect(await site.run(["status"])).toMatchObject({ code: 1, stdout: expect.stringContaining("no signer runs") });
    const signer = await serve(site);
    const { stdout } = await site.ok("status");
    expect(stdout).toMatch(/Ready +yes.*in force.*Faults +none.*healthy.*shop: the key \S+ is available/s);
    expect(stdout).toMatch(/"CN=a" can issue a bot's certificate.*Expires next +the CRL of "CN=[ab]" expires in 29d/s);
    expect(stdout.split("\n").length).toBeLessThan(24);
    const { text } = await signer.ops("/status");
    expect(JSON.parse((await site.ok("status", "--json")).stdout).signers[0].status).toEqual(JSON.parse(text));
    expect(text).not.toMatch(/a{32}|PRIVATE|eyJ/);
  });

  test("names each fault with its fix, and a change that waits for a restart", async () => {
    const site = template.copy();
    await serve(site);
    renameSync(join(site.dir, "b.crl"), join(site.dir, "away"));
    site.edit((settings) => Object.assign(settings, { listen: "127.0.0.1:1" }));
    const { code, stdout } = await site.run(["status"]);
    expect(code).toBe(1);
    expect(stdout).toMatch(/NOT IN FORCE: a change waits.*b.crl does not exist\n +Correct the path.*listen.*Restart/s);
  });

  test("--wait ends when every replica has the published signer.yaml and CRL", async () => {
    const [operator, ...replicas] = [template.copy(), template.copy(), template.copy()];
    const urls = [];
    for (const replica of replicas) urls.push("--ops", (await serve(replica)).opsUrl);
    const publish = (name: string, ...to: typeof replicas) => {
      for (const { dir } of to) writeAtomically(join(dir, name), readFileSync(join(operator.dir, name)));
    };
    const inForce = async () => {
      for (const replica of replicas) await replica.caughtUp();
      return JSON.parse((await operator.run(["status", "--json", ...urls])).stdout).signers.map((each) => each.inForce);
    };
    await operator.ok("client", "revoke", "a");
    publish("signer.yaml", replicas[0]);
    expect(await inForce()).toEqual([true, false]);
    writeFileSync(join(operator.dir, "b.crl"), await crl(cas.b, [leaves.b]));
    publish("signer.yaml", replicas[1]);
    expect(await inForce()).toEqual([false, false]);
    expect((await operator.run(["status", "--wait", "1s", ...urls])).stderr).toContain("tls.crl differ");

    const waiting = operator.run(["status", "--wait", "60s", ...urls]);
    publish("b.crl", ...replicas);
    expect((await waiting).code).toBe(0);
    const cwd = tempFolder();
    expect(await cli(["status", ...urls], { cwd })).toMatchObject({
      code: 0,
      stderr: expect.stringContaining("own files"),
    });
    expect((await cli(["status", "--wait", "1s", ...urls], { cwd })).stderr).toContain("there is no configuration");
  });

  test("fails for a listener that is gone, or that is no ops listener", async () => {
    const site = template.copy();
    const signer = await serve(site);
    expect((await site.run(["status", "--ops", signer.url.replace("https", "http")])).code).toBe(1);
    await signer.stop();
    const result = await site.run(["status", "--ops", signer.opsUrl]);
    expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining("does not answer (ECONNREFUSED)") });
  });
});
