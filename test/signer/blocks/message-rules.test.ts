/** How the message rules of a file that is not valid narrow those in force. */
import { expect, test } from "vitest";
import { isWithin, restrict } from "../../../src/signer/blocks/restrictions.js";
import { validSettings } from "../../../src/signer/config/settings.js";
import { listEnforced } from "../../../src/signer/config/trial.js";

async function withRules(gateway: object) {
  const clients = { bot: { identity: { dns: "bot" }, channels: [], gateway } };
  const text = JSON.stringify({ tls: { cert: "a", key: "b", clientCa: "c" }, audit: { dir: "audit" }, clients });
  const settings = await validSettings(text, "signer.yaml");
  const own = settings.clients.get("bot").gateway;
  return { settings, gateway: own, restrictions: { clients: [{ name: "bot", gateway: own }] } };
}

async function narrow(present: object, other: object) {
  const { clients } = restrict((await withRules(present)).settings, (await withRules(other)).restrictions);
  const { allow, limits, ...rules } = clients.get("bot").gateway;
  return rules;
}

const links = ["https://bank.example.com/"];
const approved = { push: ["a.json"], reply: ["b.json"] };

test.each<[string, object, object, object]>([
  ["keeps the contacts of both", { contacts: ["@a", "@b"] }, { contacts: ["@B", "@c"] }, { contacts: ["@b"] }],
  ["takes up a first list of contacts", {}, { contacts: [] }, { contacts: [] }],
  ["does not remove contacts", { contacts: ["@a"] }, {}, { contacts: ["@a"] }],
  ["begins no trial", { contacts: ["@a"] }, { contacts: [], trial: ["contacts"] }, { contacts: ["@a"] }],
  [
    "takes up a rule that is enforced beside a trial",
    { links, approved },
    { links: [], approved: { push: [] }, trial: ["approved"] },
    { links: [], approved },
  ],
  [
    "keeps a trial of another rule",
    { links, approved, trial: ["approved.push"] },
    { links: [], approved: { reply: [] } },
    { links: [], approved: { push: ["a.json"], reply: [] }, trial: ["approved.push"] },
  ],
  [
    "ends a trial, and keeps what was enforced beside it",
    { links, contacts: ["@a"], approved, trial: ["contacts", "approved.push"] },
    { contacts: ["@b"] },
    { links, contacts: ["@b"], approved: { reply: ["b.json"] } },
  ],
  [
    "lets in no contact by a first list of links",
    { contacts: ["tel:021111111"] },
    { links: ["tel:021111111", "tel:022222222"] },
    { contacts: ["tel:021111111"], links: ["tel:021111111"] },
  ],
])("narrowing %s", async (_, present, other, result) => {
  expect(await narrow(present, other)).toEqual(result);
});

test("whatever is on trial on either side, what either enforces is enforced, and no looser", async () => {
  const trials = [false, true, ["links"], ["contacts"], ["approved"], ["approved.push", "links"]];
  const one = { links, contacts: ["@a", "@b"], approved };
  const other = { links: [`${links[0]}a`], contacts: ["@b"], approved: { push: [], multicast: [] } };
  for (const ownTrial of trials) {
    const present = await withRules({ ...one, trial: ownTrial });
    expect(isWithin(present.settings, present.restrictions)).toBe(true);
    for (const trial of trials) {
      const wanted = await withRules({ ...other, trial });
      const narrowed = restrict(present.settings, wanted.restrictions);
      const expected = new Map([...listEnforced(present.gateway), ...listEnforced(wanted.gateway)]);
      expect(listEnforced(narrowed.clients.get("bot").gateway)).toEqual(expected);
      expect(isWithin(present.settings, wanted.restrictions)).toBe(trial === true);
    }
  }
});
