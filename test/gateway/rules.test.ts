import { expect, test } from "vitest";
import { allowingEntry, Limiter, parseCall } from "../../src/gateway/rules.js";

const call = (line: string) => parseCall(line.split(" ")[0], `/v2/bot/${line.split(" ")[1]}`);

test.each([
  ["push", "push"],
  ["multicast", "multicast"],
  ["broadcast", "broadcast"],
  ["broadcast", "narrowcast"],
])("the group %s has validate/%s, as reply has, and no other group's", (group, kind) => {
  const validate = call(`POST message/validate/${kind}`);
  for (const entry of [group, "reply"]) expect(allowingEntry({ allow: [entry], limits: {} }, validate)).toBe(entry);
  expect(() => allowingEntry({ allow: ["profile"], limits: {} }, validate)).toThrow(`the group "${group}"`);
  expect(() => allowingEntry({ allow: [group], limits: {} }, call("POST message/validate/reply"))).toThrow(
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
  const limiter = new Limiter();
  const take = (line: string) =>
    limiter.take({ allow: [], limits: { [entry]: { max: 1, window_seconds: 60 } } }, call(line), 0);
  for (const line of [...others, counted, ...others]) take(line);
  expect(() => take(counted)).toThrow("over its limit");
});
