import { expect, test } from "vitest";
import { listRuleNames, parseCall, requireAllowEntry } from "../../src/gateway/policy/rules.js";
import { Budgets, listCharges } from "../../src/shared/budgets.js";

const call = (line: string) => parseCall(line.split(" ")[0], `/v2/bot/${line.split(" ")[1]}`);

test.each([
  ["push", "push"],
  ["multicast", "multicast"],
  ["broadcast", "broadcast"],
  ["broadcast", "narrowcast"],
])("the group %s has validate/%s, as reply has, and no other group's", (group, kind) => {
  const validate = call(`POST message/validate/${kind}`);
  for (const entry of [group, "reply"]) expect(requireAllowEntry({ allow: [entry], limits: {} }, validate)).toBe(entry);
  expect(() => requireAllowEntry({ allow: ["profile"], limits: {} }, validate)).toThrow(`the group "${group}"`);
  expect(() => requireAllowEntry({ allow: [group], limits: {} }, call("POST message/validate/reply"))).toThrow(
    "not allowed",
  );
});

test.each([
  [
    "reply",
    "POST message/reply",
    ["POST chat/loading/start", "POST chat/markAsRead", "POST message/markAsRead", "POST message/validate/reply"],
  ],
  ["broadcast", "POST message/narrowcast", ["GET message/progress/narrowcast", "POST message/validate/broadcast"]],
  ["push", "POST message/push", ["POST message/validate/push"]],
  ["profile", "GET info", []],
  ["POST /v2/bot/chat/loading/start", "POST chat/loading/start", []],
])("a limit on %s counts %s, and not the calls that send nothing", (entry, counted, others) => {
  const rules = { allow: [], limits: { [entry]: { max: 1, window_seconds: 60 } } };
  const charges = (line: string) => {
    const { route } = call(line);
    return listCharges(rules.limits, {
      route: route.template,
      names: listRuleNames(rules, call(line)),
      aside: route.isExemptFromGroupLimit,
      to: [],
    });
  };
  expect([counted, ...others].map((line) => charges(line).length)).toEqual([1, ...others.map(() => 0)]);
});

test("a call takes from every window or from none, and waits for the window that ends last", () => {
  const budgets = new Budgets();
  const limits = {
    multicast: [
      { max: 2, window_seconds: 1 },
      { max: 3, window_seconds: 60 },
    ],
    recipients: { max: 10, window_seconds: 30 },
  };
  const take = (ids: number, seconds: number) => {
    const multicast = { route: "POST /v2/bot/message/multicast", names: ["multicast"], to: Array(ids).fill("U1") };
    const taken = budgets.take("bot", listCharges(limits, multicast), seconds * 1000);
    return taken.ok ? "ok" : `${taken.excess.limit} ${taken.excess.retry_after}`;
  };
  expect([take(4, 0), take(7, 0), take(4, 0), take(1, 0), take(2, 1), take(1, 2), take(10, 60)]).toEqual([
    ...["ok", "recipients 30", "ok", "multicast 1", "ok", "multicast 58", "ok"],
  ]);
});

const adviceFor = (line: string): string => {
  const [method, target] = line.split(" ");
  try {
    return requireAllowEntry({ allow: ["reply", "push"], limits: {} }, parseCall(method, target));
  } catch (error) {
    return /add (.*) to this/.exec((error as Error).message)?.[1] ?? (error as Error).message;
  }
};

test.each([
  ["GET /v2/bot/channel/webhook/endpoint", '"GET /v2/bot/channel/webhook/endpoint"'],
  ["GET /v2/bot/richmenu/richmenu-1a", '"GET /v2/bot/richmenu/{richMenuId}"'],
  ["PUT /v2/bot/channel/webhook/endpoint", 'the group "webhook-settings"'],
  ["GET /v2/profile", 'the group "login"'],
  ["POST /oauth2/v2.1/token", 'the group "login"'],
  ["POST /v2/bot/message/pnp/templated/push", '"POST /v2/bot/message/pnp/templated/push"'],
  ["POST /message/v3/notifier/send?target=service", '"POST /message/v3/notifier/send"'],
  ["POST /v2/bot/newer/U12ab/Uabc/482913?code=1", '"POST /v2/bot/newer/{id}/{id}/{id}"'],
])("the refusal of %s suggests %s", (line, entry) => {
  expect(adviceFor(line)).toBe(entry);
});

test.each([
  "POST /oauth2/v3/token",
  "GET /oauth2/v2.1/tokens/kid",
  "GET /oauth2/v2.1/token",
  "POST /v2/oauth/accessToken",
])("neither login nor its own entry allows %s", (line) => {
  const [method, target] = line.split(" ");
  const rules = { allow: ["login", line], limits: {} };
  expect(() => requireAllowEntry(rules, parseCall(method, target))).toThrow("can never be allowed");
});

test("insight has the count of templated notifications", () => {
  const count = call("GET message/delivery/pnp/templated?date=20260101");
  expect(requireAllowEntry({ allow: ["insight"], limits: {} }, count)).toBe("insight");
});

test.each(["/bot/pnp/push", "/v2/bot/message/pnp/templated/push", "/message/v3/notifier/send"])(
  "a notice by %s counts as one push to one recipient, and the signer is not told that push allows it",
  (path) => {
    const route = `POST ${path}`;
    const limit = { max: 1, window_seconds: 60 };
    const limits = { push: limit, recipients: limit, [route]: limit, multicast: limit };
    const names = listRuleNames({ allow: [route], limits }, parseCall("POST", path));
    const charges = listCharges(limits, { route, names, to: [] });
    expect(charges.map(({ entry, amount }) => `${amount} ${entry}`)).toEqual(["1 push", "1 recipients", `1 ${route}`]);
    expect(names).toEqual([route]);
  },
);
