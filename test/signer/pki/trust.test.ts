/** Whom `tls.clientCa` trusts, in hierarchies that OpenSSL made. */
import { beforeAll, describe, expect, test } from "vitest";
import { type Corporate, corporateSigner } from "../../support/corporate.js";
import { caller, outcomeOf } from "../../support/https.js";
import { authority, botWith, type Holder, leaf } from "../../support/openssl.js";
import { serve } from "../../support/site.js";
import { lacks } from "../../support/tools.js";
import { outcomeWithReason } from "./refusal.js";

const permutations = <T>(all: T[]): T[][] =>
  all.length < 2 ? [all] : all.flatMap((one, n) => permutations(all.toSpliced(n, 1)).map((rest) => [one, ...rest]));

describe.skipIf(lacks("openssl"))("a tiered hierarchy", () => {
  /** Each CA with its issuer. */
  const TREE = { Root: "", Policy: "Root", Bots: "Policy", Team: "Bots", Laptops: "Policy", Partners: "Root" };
  const cas: Record<string, Holder> = {};
  const above = (name: string): Holder[] => (name ? [cas[name], ...above(TREE[name])] : []);
  /** A new certificate with the bot's name from that CA, and each CA above it. */
  const chainFrom = (name: string) => [leaf(cas[name]), ...above(name)];
  const listing = (names: string) => names.split(" ").map((name) => cas[name]);
  let corporate: Corporate;
  /** On a new connection. */
  const ask = (...chain: Holder[]) =>
    outcomeWithReason(corporate.signer, () => corporate.connect(...chain).assertion());
  beforeAll(async () => {
    for (const [name, issuer] of Object.entries(TREE)) cas[name] = authority(name, cas[issuer]);
    corporate = await corporateSigner();
  });

  test.each([
    ["Root", "Root Policy Bots Team Laptops Partners"],
    ["Root Policy", "Root Policy Bots Team Laptops"],
    ["Root Policy Bots", "Root Policy Bots Team"],
    ["Bots Root Policy", "Root Policy Bots Team"],
    ["Root Partners", "Root Partners"],
    ["Root Policy Bots Partners", "Root Policy Bots Team Partners"],
  ])("with %s listed, the bots of %s are served, on new and open connections", async (listed, admitted) => {
    const chains = Object.keys(TREE).map(chainFrom);
    await corporate.trust(listing("Root"));
    const open = chains.map((chain) => corporate.connect(...chain));
    for (const bot of open) expect((await bot.assertion()).status).toBe(200);

    expect((await corporate.trust(listing(listed))).problems).toBe("");
    for (const [n, issuer] of Object.keys(TREE).entries()) {
      const isAdmitted = admitted.split(" ").includes(issuer);
      expect(await open[n].assertion(), issuer).toMatchObject({ status: isAdmitted ? 200 : 403, reused: true });
      for (const chain of [chains[n], chainFrom(issuer)]) {
        expect(await ask(...chain), issuer).toBe(isAdmitted ? "200" : "CERT_UNTRUSTED");
      }
    }
  });

  test("the log names the sibling CA, also when its bot sends the right CA along", async () => {
    await corporate.trust(listing("Root Policy Bots"));
    expect(await ask(leaf(cas.Laptops), cas.Bots, cas.Laptops, cas.Policy)).toBe("CERT_UNTRUSTED");
    await expect
      .poll(() => corporate.site.records("tls.refused").at(-1))
      .toMatchObject({
        reason: "CERT_UNTRUSTED",
        cause: expect.stringContaining('"CN=Laptops" is not in tls.clientCa'),
      });
  });

  test("a CA that takes the listed one's name is not trusted, and a renewal with the same key is", async () => {
    await corporate.trust(listing("Root Policy Bots"));
    const impostor = authority("Bots", cas.Policy);
    const renewed = authority("Bots", cas.Policy, { keyOf: cas.Bots });
    expect(await ask(leaf(impostor), impostor)).toBe("CERT_UNTRUSTED");
    expect(await ask(leaf(renewed), renewed)).toBe("200");
  });

  test("a chain in any order is served, and a sibling's in any order is refused", async () => {
    await corporate.trust(listing("Root"));
    for (const order of permutations(listing("Team Bots Policy"))) {
      expect(await ask(leaf(cas.Team), ...order, cas.Partners), `${order.map(({ name }) => name)}`).toBe("200");
    }
    await corporate.trust(listing("Root Partners"));
    for (const order of permutations(listing("Bots Policy Partners"))) {
      expect(await ask(leaf(cas.Bots), ...order)).toBe("CERT_UNTRUSTED");
    }
  });

  test("the first request after a start, with a chain out of order, gets the verdict of every later one", async () => {
    await corporate.trust(listing("Root"));
    const site = corporate.site.copy();
    const bot = botWith([leaf(cas.Bots), cas.Policy, cas.Bots], site.bot.caFile);
    const { url } = await serve(site);
    for (let n = 0; n < 3; n++) expect(await outcomeOf(caller(url, bot).assertion())).toBe("200");
  });

  test("OpenSSL still validates the path", async () => {
    await corporate.trust(listing("Root"));
    const notCa = leaf(cas.Root, "other");
    const capped = authority("Capped", cas.Root, { extensions: ["basicConstraints=critical,CA:TRUE,pathlen:0"] });
    const tooDeep = authority("Too deep", capped);
    const limits = ["basicConstraints=critical,CA:TRUE", "nameConstraints=critical,permitted;DNS:example"];
    const constrained = authority("Constrained", cas.Root, { extensions: limits });
    expect(await ask(leaf(notCa), notCa)).toMatch(/^INVALID_(CA|PURPOSE)$/);
    expect(await ask(leaf(tooDeep), tooDeep, capped)).toBe("PATH_LENGTH_EXCEEDED");
    expect(await ask(leaf(constrained), constrained)).toBe("PERMITTED_SUBTREE_VIOLATION");
    expect(await ask(leaf(capped), capped)).toBe("200");
  });

  test("a name constraint or an unknown critical extension is logged as the cause, and check warns of policy limits", async () => {
    const ca = (name: string, extension: string) =>
      authority(name, cas.Root, { extensions: ["basicConstraints=critical,CA:TRUE", extension] });
    const constrained = ca("Constrained", "nameConstraints=critical,permitted;DNS:example");
    for (const extension of ["policyConstraints=requireExplicitPolicy:0", "inhibitAnyPolicy=0"])
      expect((await corporate.trust([cas.Root, constrained, ca("Strict", extension)])).warnings).toMatch(
        /"CN=Strict" has policyC/,
      );
    expect(await ask(leaf(constrained), constrained)).toBe("PERMITTED_SUBTREE_VIOLATION");
    expect(await ask(leaf(cas.Root, "bot", { extensions: ["1.2.3.4=critical,ASN1:NULL"] }))).toBe(
      "UNHANDLED_CRITICAL_EXTENSION",
    );
    const reasons = () => corporate.site.records("tls.refused").map(({ reason }) => reason);
    await expect
      .poll(() => reasons().slice(-2))
      .toEqual(["PERMITTED_SUBTREE_VIOLATION", "UNHANDLED_CRITICAL_EXTENSION"]);
  });

  test("check and status say who can issue, and check warns of a root that is listed alone", async () => {
    expect((await corporate.trust(listing("Root"))).warnings).toContain('the root "CN=Root" is listed alone');
    expect((await corporate.trust(listing("Root Policy Bots"))).warnings).not.toContain("listed alone");
    const said =
      /"CN=Policy" can issue a bot's certificate. Of the CAs below it, only listed.*"CN=Bots" can.*every CA/s;
    for (const command of ["check", "status"]) expect((await corporate.site.ok(command)).stdout).toMatch(said);
  });

  test("a list with a link missing names it, and does not widen the root", async () => {
    expect((await corporate.trust(listing("Root Bots"))).problems).toMatch(/above "CN=Bots" is missing.*"CN=Policy"/);
    expect(await ask(...chainFrom("Laptops"))).toBe("CERT_UNTRUSTED");
    expect((await corporate.trust([cas.Root, leaf(cas.Root)])).problems).toContain('"CN=bot" is not a CA');
    expect(await ask(...chainFrom("Laptops"))).toBe("CERT_UNTRUSTED");
  });
});
