import { expect, test } from "vitest";
import { inheritedSockets } from "../../../src/shared/service/listen.js";

const passed = (count: number, names?: string, pid = process.pid) =>
  inheritedSockets({ LISTEN_PID: String(pid), LISTEN_FDS: String(count), LISTEN_FDNAMES: names });

test.for([
  [1, undefined, { listen: { fd: 3 } }],
  [1, "ops", { ops: { fd: 3 } }],
  [2, undefined, { listen: { fd: 3 }, ops: { fd: 4 } }],
  [2, "api:ops", { listen: { fd: 3 }, ops: { fd: 4 } }],
  [2, "ops:api", { listen: { fd: 4 }, ops: { fd: 3 } }],
  [2, "health:api", { listen: { fd: 4 }, ops: { fd: 3 } }],
] as const)("%i sockets named %s are told apart", ([count, names, expected]) => {
  expect(passed(count, names)).toEqual(expected);
});

test("sockets that were meant for another process are left alone", () => {
  expect(passed(2, "api:ops", process.pid + 1)).toEqual({});
});

test.for([
  [3, "api:api:ops", "3 sockets"],
  [2, "api:api", "two sockets named api"],
  [2, "ops:ops", "two sockets named ops"],
] as const)("%i sockets named %s are refused", ([count, names, cause]) => {
  expect(() => passed(count, names)).toThrow(cause);
});
