/**
 * A deployment for the model tests: signers with the real writers, and gateways and thieves that act as the manual says.
 * It keeps the truth, which is whom LINE delivered to and when, and knows nothing of how the auditor reasons.
 */
import { rmSync } from "node:fs";
import { listFiles } from "../../src/auditor/read/files.js";
import { writePruneNote } from "../../src/auditor/read/pruned.js";
import { NOON } from "../support/log.js";
import { readRecords } from "../support/site.js";
import { ask, DAY, HOUR, MINUTE, settings, startReplica } from "./replica.js";

export interface Signer {
  log: Awaited<ReturnType<typeof startReplica>>;
  beganAt: number;
  isUp: boolean;
  /** It was added, and takes no other's place. */
  isNew?: boolean;
  /** When its log was lost, and another signer began in its place. */
  replacedAt?: number;
  /** Named in place of its folder. */
  copy?: string;
  copyEndsWithStop?: boolean;
  /** It has been down for over an hour after a crash. */
  hadLongCrash?: boolean;
  isRestored?: boolean;
}

interface Sender {
  address: string;
  tokenAt: number;
  tokenFrom: Signer;
  /** For a thief at a gateway's address: whose log shows that this gateway marks its assertions. */
  markedIn?: Signer;
}

export interface Gateway extends Sender {
  records: boolean;
  isCutOff: boolean;
}

const RENEW_AFTER = 0.75 * DAY;

export class World {
  /** The signers' clock. It is `clockError` ahead of the true time. */
  readonly clock = { now: NOON };
  clockError = 0;
  /** Those whose logs are named. */
  signers: Signer[] = [];
  gateways: Gateway[] = [];
  readonly thieves: Sender[] = [];
  readonly delivered: { user: number; at: number; restsOn: Signer[]; isRecorded: boolean }[] = [];
  client = "order-bot";
  record = true;
  /** The logs are only meant to cover the time from here on. */
  coveredFrom: number | undefined;
  /** Whether the records of assertions say that they are for a gateway, which those of release 0.3 do not. */
  readonly marksGateways: boolean;
  #turn = 0;
  #addresses = 0;

  constructor(marksGateways: boolean) {
    this.marksGateways = marksGateways;
  }

  get now() {
    return this.clock.now - this.clockError;
  }

  get running() {
    return this.signers.filter(({ isUp }) => isUp);
  }

  get #clients() {
    return { [this.client]: settings(this.record) };
  }

  /** Requests go to each running signer in turn. */
  #nextSigner() {
    return this.running[this.#turn++ % this.running.length];
  }

  newAddress() {
    return `10.0.0.${++this.#addresses}`;
  }

  async addSigner(isNew = false) {
    const signer: Signer = { log: await startReplica(this.clock, this.#clients), beganAt: this.now, isUp: true, isNew };
    this.signers.push(signer);
    return signer;
  }

  async takeDown(signer: Signer, how: "stop" | "crash") {
    await signer.log[how]();
    signer.isUp = false;
  }

  async bringUp(signer: Signer) {
    await signer.log.start(this.#clients);
    signer.isUp = true;
  }

  async configure(change: { client?: string; record?: boolean }) {
    Object.assign(this, change);
    for (const { log } of this.running) await log.configure(this.#clients);
    await this.wait(1000);
  }

  async stepClock(ms: number) {
    this.clockError += ms;
    this.clock.now += ms;
    for (const { log } of this.running) await log.note({ event: "clock.jumped", seconds: ms / 1000 });
  }

  async takeToken(address: string, isGateway: boolean): Promise<Sender> {
    const tokenFrom = this.#nextSigner();
    await tokenFrom.log.token({ address, client: this.client, recorder: this.marksGateways ? isGateway : undefined });
    return { address, tokenAt: this.now, tokenFrom };
  }

  async startGateway(address = this.newAddress()) {
    this.gateways.push({ ...(await this.takeToken(address, true)), records: false, isCutOff: false });
    await this.wait(1000);
  }

  /** Meanwhile each gateway that reaches a signer renews its token, and follows `record`. */
  async wait(ms: number) {
    const end = this.now + ms;
    const connected = this.gateways.filter(({ isCutOff }) => !isCutOff);
    while (this.now < end) {
      const renewals = connected.map(({ tokenAt }) => tokenAt + RENEW_AFTER);
      const hasNews = connected.some(({ records }) => records !== this.record);
      const next = Math.min(end, hasNews ? this.now + 1000 : end, ...renewals);
      this.clock.now += Math.max(0, next - this.now);
      for (const gateway of connected) await this.#follow(gateway);
    }
    await Promise.all(this.running.map(({ log }) => log.wait(0)));
  }

  async #follow(gateway: Gateway) {
    const { address, tokenAt, records } = gateway;
    if (this.now >= tokenAt + RENEW_AFTER) Object.assign(gateway, await this.takeToken(address, true));
    if (this.record && !records) await this.#nextSigner().log.announce({ address, client: this.client });
    gateway.records = this.record;
  }

  /** Each sender that can writes to a new customer. */
  async send() {
    const hasToken = ({ tokenAt }: Sender) => this.now < tokenAt + DAY;
    const deliver = ({ tokenFrom, markedIn = tokenFrom }: Sender, isRecorded: boolean) =>
      this.delivered.push({
        user: this.delivered.length + 1,
        at: this.now,
        restsOn: [tokenFrom, markedIn],
        isRecorded,
      });
    for (const thief of this.thieves.filter(hasToken)) deliver(thief, false);
    for (const gateway of this.gateways.filter(hasToken)) {
      const { address, records, isCutOff } = gateway;
      if (records && isCutOff) continue;
      const user = deliver(gateway, records);
      if (records) await this.#nextSigner().log.push(user, { address, client: this.client });
    }
  }

  /** Leaves what `audit prune --keep 2d` does. The command itself goes by the host's clock. */
  prune({ log: { calls } }: Signer) {
    const keepFrom = this.now - 2 * DAY;
    const openings = readRecords(calls).filter(({ event }) => event === "log.opened");
    const firstKept = openings.findLastIndex(({ time }) => Date.parse(time) < keepFrom);
    if (firstKept < 1) return;
    const files = listFiles(calls);
    const { seq, prev } = openings[firstKept];
    writePruneNote(calls, { version: 1, at: new Date(this.now).toJSON(), lastSeq: seq - 1, head: prev }, files[0]);
    for (const file of files.slice(0, firstKept)) rmSync(file);
    this.coverFrom(keepFrom);
  }

  coverFrom(time: number) {
    this.coveredFrom = Math.max(this.coveredFrom ?? time, time);
  }

  /** The answer, with the customers that LINE delivered to in the period. */
  ask(since: number | undefined, until: number | undefined) {
    // The threat model leaves out a copy that ends with a stop while another log goes on.
    const namesCopy = ({ copy, copyEndsWithStop }: Signer) => copy && !(copyEndsWithStop && this.signers.length > 1);
    const folders = this.signers.map((signer) => (namesCopy(signer) ? signer.copy : signer.log.folder));
    const newReplica = folders.filter((_, index) => this.signers[index].isNew);
    // The operator says so only of a log that has lost nothing.
    const crashed = this.signers
      .filter(({ hadLongCrash, isRestored, copy }) => hadLongCrash && !isRestored && !copy)
      .map(({ log }) => log.folder);
    const answer = ask(folders, this.now, { client: this.client, since, until, newReplica, crashed });
    const beginnings = this.signers.map(({ beganAt }) => beganAt);
    const from = since ?? Math.min(...beginnings);
    // The threat model leaves out the tokens and marks of a log that is not named, in a period after that log's time.
    const reached = this.delivered
      .filter(({ at }) => at >= from && at <= (until ?? Infinity))
      .filter(
        ({ isRecorded, restsOn }) => isRecorded || restsOn.every(({ replacedAt = Infinity }) => from < replacedAt),
      );
    return { ...answer, reached: reached.map(({ user }) => user) };
  }
}

export const PAUSES = [2 * MINUTE, 20 * MINUTE, 3 * HOUR, 11 * HOUR, 18 * HOUR - MINUTE, 30 * HOUR];
