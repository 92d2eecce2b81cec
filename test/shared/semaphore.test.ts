import { expect, onTestFinished, test, vi } from "vitest";
import { Semaphore } from "../../src/shared/semaphore.js";

test("places go in order of arrival, and a task that has waited too long gets none", async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const semaphore = new Semaphore(2, 1000);
  const outcomes: string[] = [];
  const arrive = (name: string) => semaphore.take().then((isGiven) => outcomes.push(`${name} ${isGiven}`));

  for (const name of ["a", "b", "c", "d"]) arrive(name);
  await vi.advanceTimersByTimeAsync(500);
  expect([outcomes, semaphore.waiting]).toEqual([["a true", "b true"], 2]);

  semaphore.giveBack();
  arrive("e");
  await vi.advanceTimersByTimeAsync(500);
  semaphore.giveBack();
  await vi.advanceTimersByTimeAsync(0);
  expect([outcomes.slice(2), semaphore.waiting]).toEqual([["c true", "d false", "e true"], 0]);

  semaphore.giveBack();
  for (const name of ["f", "g"]) arrive(name);
  await vi.advanceTimersByTimeAsync(1000);
  expect(outcomes.slice(5)).toEqual(["f true", "g false"]);
});
