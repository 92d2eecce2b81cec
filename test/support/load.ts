import { expect } from "vitest";
import type { Reply } from "./https.js";
import { cleanUp } from "./scratch.js";

/** Calls `send` over and over from several loops, until stopped. */
export function steadyLoad(send: () => Promise<Reply>, loops = 4) {
  const replies: Reply[] = [];
  const failures: unknown[] = [];
  let going = true;
  const running = Array.from({ length: loops }, async () => {
    while (going) {
      try {
        const reply = await send();
        if (reply.status === 200) replies.push(reply);
        else failures.push(reply.body);
      } catch (error) {
        failures.push(error);
      }
    }
  });
  const stop = async () => {
    going = false;
    await Promise.all(running);
  };
  cleanUp(() => {
    going = false;
  });
  return {
    replies,
    failures,
    stop,
    /** Waits for so many more replies. */
    async more(count = 20) {
      const goal = replies.length + count;
      await expect.poll(() => replies.length, { interval: 5 }).toBeGreaterThanOrEqual(goal);
    },
  };
}

export const times = <T>(count: number, make: (index: number) => Promise<T>) =>
  Promise.all(Array.from({ length: count }, (_, index) => make(index)));
