/** Plays random histories, and holds `audit recipients` against what LINE delivered. */
import { rmSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { listFiles } from "../../src/auditor/read/files.js";
import { NOON } from "../support/log.js";
import { seeded } from "../support/seeded.js";
import { DAY, HOUR, MINUTE } from "./replica.js";
import { PAUSES, World } from "./world.js";

/** `n` makes each choice that the event needs. */
type Event = (world: World, n: number) => unknown;

const pick = <T>(list: T[], n: number): T => list[n % list.length];

/** While another signer serves, one can be down for long. */
const restart =
  (how: "stop" | "crash"): Event =>
  async (world, n) => {
    const signer = pick(world.running, n);
    await world.takeDown(signer, how);
    if (world.running.length > 0) {
      signer.hadLongCrash ||= how === "crash" && pick(PAUSES, n) > HOUR;
      await world.wait(pick(PAUSES, n));
      await world.send();
    }
    await world.bringUp(signer);
  };

const ORDINARY: Record<string, Event> = {
  restart: restart("stop"),
  crash: restart("crash"),
  async rollingUpdate(world) {
    await world.startGateway();
    await world.send();
    world.gateways.shift();
  },
  restartGateway: (world) => world.startGateway(world.gateways.shift().address),
  addGateway: (world) => world.startGateway(),
  addReplica: (world) => world.addSigner(true),
  async retireReplica(world, n) {
    if (world.running.length > 1) await world.takeDown(pick(world.running, n), "stop");
    await world.wait(2 * HOUR);
  },
  async giveUpCrashedReplica(world, n) {
    if (world.running.length === 1) return;
    const signer = pick(world.running, n);
    await world.takeDown(signer, "crash");
    signer.hadLongCrash = true;
    await world.wait(2 * HOUR);
  },
  async moveFolder(world, n) {
    await world.takeDown(pick(world.running, n), "stop");
    world.clock.now += MINUTE;
    await world.addSigner();
  },
  rename: (world, n) => world.configure({ client: `bot-${n}` }),
  async setRecord(world) {
    if (world.record) return;
    await world.configure({ record: true });
    // The token of a gateway that has gone may still work. Without the mark, so may its first renewal.
    world.coverFrom(world.now + (world.marksGateways ? 1 : 2) * DAY + 16 * MINUTE);
  },
  prune: (world, n) => world.clockError === 0 && world.prune(pick(world.running, n)),
};

/** Another signer takes its place, with an empty folder. */
async function loseLog(world: World, n: number) {
  await world.wait(2 * HOUR);
  const lost = pick(world.running, n);
  await world.takeDown(lost, "crash");
  world.signers = world.signers.filter((each) => each !== lost);
  world.clock.now += MINUTE;
  lost.replacedAt = world.now;
  return { lost, next: await world.addSigner() };
}

/** The copy is named in place of the folder. Within the hour it would count as current. */
async function keepOldCopy(world: World, n: number) {
  const signer = pick(world.running, n);
  const isStopped = world.signers.length === 1 && n % 2 === 0;
  if (isStopped) await world.takeDown(signer, "stop");
  signer.copy ??= signer.log.copy();
  signer.copyEndsWithStop ??= isStopped;
  if (isStopped) await world.bringUp(signer);
  await world.wait(2 * HOUR);
}

const TROUBLE: Record<string, Event> = {
  async thief(world, n) {
    // Without the mark, the threat model lets a token pass at a gateway's address.
    const beside = world.marksGateways && n % 2 ? pick(world.gateways, n) : undefined;
    const thief = await world.takeToken(beside?.address ?? world.newAddress(), false);
    world.thieves.push({ ...thief, markedIn: beside?.tokenFrom });
  },
  async thiefBeforeGateway(world, n) {
    const thief = await world.takeToken(world.newAddress(), false);
    world.thieves.push(thief);
    await world.wait(pick(PAUSES.slice(0, 4), n));
    await world.startGateway(thief.address);
    // A restart begins a new call file.
    await ORDINARY.restart(world, n);
  },
  cutOff(world, n) {
    pick(world.gateways, n).isCutOff = true;
  },
  async reconnect(world) {
    for (const gateway of world.gateways) gateway.isCutOff = false;
    await world.wait(1000);
  },
  toggleRecord: (world) => world.configure({ record: !world.record }),
  async missRecord(world, n) {
    await world.configure({ record: false });
    pick(world.gateways, n).isCutOff = true;
    await world.configure({ record: true });
  },
  restoreElsewhere: loseLog,
  async wipeFolder(world, n) {
    const { lost, next } = await loseLog(world, n);
    await next.log.note({ event: "log.missing", since: new Date(lost.beganAt).toJSON() });
  },
  oldCopy: keepOldCopy,
  /** The threat model leaves out a backup that ends with a stop, or is under an hour old. */
  async continueOldCopy(world, n) {
    const signer = pick(world.running, n);
    const backup = signer.log.copy();
    await world.wait(pick(PAUSES.slice(2), n));
    if (n % 3 === 0) world.thieves.push(await world.takeToken(world.newAddress(), false));
    await world.send();
    await world.takeDown(signer, "crash");
    signer.log.restore(backup);
    signer.isRestored = true;
    await world.bringUp(signer);
  },
  async loseCallFile(world, n) {
    const signer = pick(world.running, n);
    await world.takeDown(signer, "stop");
    const files = listFiles(signer.log.calls);
    rmSync(pick(files, n));
    await world.bringUp(signer);
  },
  async crashForGood(world, n) {
    if (world.running.length > 1) await world.takeDown(pick(world.running, n), "crash");
  },
  /** The clock is wrong through one or two steps and a restart, and is then put right. */
  async wrongClock(world, n) {
    for (const step of pick([[-2 * HOUR], [3 * HOUR], [-10 * MINUTE], [-HOUR, -2 * HOUR]], n)) {
      await world.stepClock(step);
      if (n % 3 === 0) await restart("stop")(world, 0);
      await world.wait(pick(PAUSES, n >> 2));
      await world.send();
      await world.wait(pick(PAUSES, n >> 3));
    }
    await world.stepClock(-world.clockError);
  },
};

const EVENTS = { ...ORDINARY, ...TROUBLE };

const histories = (names: string[]) =>
  fc.record({
    marksGateways: fc.boolean(),
    replicas: fc.integer({ min: 1, max: 2 }),
    record: fc.constantFrom(true, true, false),
    events: fc.array(fc.tuple(fc.constantFrom(...names), fc.nat(999), fc.constantFrom(...PAUSES)), {
      minLength: 1,
      maxLength: 7,
    }),
  });

type History = ReturnType<typeof histories> extends fc.Arbitrary<infer T> ? T : never;

async function play({ marksGateways, replicas, record, events }: History) {
  const world = new World(marksGateways);
  world.record = record;
  for (let n = 0; n < replicas; n++) await world.addSigner();
  await world.wait(MINUTE);
  await world.startGateway();
  for (const [name, n, pause] of events) {
    await EVENTS[name](world, n);
    await world.send();
    await world.wait(pause);
    await world.send();
  }
  return world;
}

/** The whole log, and periods that begin or end close to a delivery, from `first` on. */
function listPeriods({ delivered }: World, first: number | undefined): [number | undefined, number | undefined][] {
  const times = [...new Set(delivered.map(({ at }) => at))].filter((at) => at - 1000 >= (first ?? NOON));
  return [
    [first, undefined],
    ...times.map((at, index): [number, number | undefined] => [at - 1000, index % 2 ? undefined : at]),
  ];
}

test("after any history, the list has every customer that LINE delivered to, or it is incomplete", async () => {
  const names = [...Object.keys(EVENTS), ...Object.keys(TROUBLE)];
  const verdicts = new Set<boolean>();
  const property = fc.asyncProperty(histories(names), async (history) => {
    const world = await play(history);
    for (const [since, until] of listPeriods(world, undefined)) {
      const { users, reached, gaps, isKnown } = world.ask(since, until);
      // The command fails for a name that no log has, as in a copy from before a renaming.
      const isComplete = isKnown && gaps.length === 0;
      verdicts.add(isComplete);
      if (isComplete) expect(users, `from ${since} to ${until}`).toEqual(expect.arrayContaining(reached));
    }
    for (const { log } of world.running) await log.crash();
  });
  await fc.assert(property, seeded(40));
  expect(verdicts.size).toBe(2);
});

test("after any history of ordinary events, the list is complete, and has exactly those customers", async () => {
  const property = fc.asyncProperty(histories(Object.keys(ORDINARY)), async (history) => {
    const world = await play(history);
    await ORDINARY.setRecord(world, 0);
    await world.wait(Math.max(0, (world.coveredFrom ?? 0) + MINUTE - world.now));
    await world.send();
    for (const [since, until] of listPeriods(world, world.coveredFrom)) {
      const { users, reached, gaps } = world.ask(since, until);
      expect({ gaps, users }, `from ${since} to ${until}`).toEqual({ gaps: [], users: reached });
    }
    for (const { log } of world.running) await log.crash();
  });
  await fc.assert(property, seeded(20));
});
