/**
 * Counts the calls of clients with `record` against their `limits`. A gateway repeats a record that gets no answer, and
 * later reports each call that sent nothing, so a count is kept under the call's ID.
 */
import { Budgets, type Charge, type Excess, type Limits, listCharges } from "../../../shared/budgets.js";
import type { CallEntry } from "../../../shared/call-records.js";
import { LIMITS } from "./fixed.js";
import type { SharedStore } from "./redis.js";

export interface ChargedCall {
  id: string;
  charges: Charge[];
}

export interface Counts {
  /** By ID, for each call that is over a limit. Such a call is not counted. */
  excesses: Map<string, Excess>;
  /** Takes back what this replica has just counted. Redis keeps its count, since another replica may rely on it. */
  undo(): void;
}

export class CallCounts {
  readonly #store: SharedStore | undefined;
  readonly #budgets = new Budgets();
  /** How to give back this replica's count, by client and ID. The oldest comes first. */
  readonly #counted = new Map<string, () => void>();

  constructor(store: SharedStore | undefined) {
    this.#store = store;
  }

  /** Every call is counted on this replica first, so that neither the loss of Redis nor its return gives a fresh budget. */
  async take(client: string, limits: Limits, entries: CallEntry[]): Promise<Counts> {
    const calls = entries
      .map((entry) => ({ id: entry.id, charges: listCharges(limits, entry) }))
      .filter(({ charges }) => charges.length > 0);
    const excesses = new Map<string, Excess>();
    const newIds: string[] = [];
    for (const { id, charges } of calls) {
      if (this.#counted.has(`${client} ${id}`)) continue;
      const taken = this.#budgets.take(client, charges, performance.now());
      if (taken.ok) {
        this.#remember(`${client} ${id}`, taken.giveBack);
        newIds.push(id);
      } else {
        excesses.set(id, taken.excess);
      }
    }

    const fitting = calls.filter(({ id }) => !excesses.has(id));
    const sharedExcesses = fitting.length > 0 ? await this.#store?.take(client, fitting) : undefined;
    for (const [index, { id }] of fitting.entries()) {
      const excess = sharedExcesses?.[index];
      if (!excess) continue;
      excesses.set(id, excess);
      if (newIds.includes(id)) this.#giveBackHere(client, [id]);
    }
    return { excesses, undo: () => this.#giveBackHere(client, newIds) };
  }

  /** Each count goes back once, into the window that it was taken from. A call that is not known here stays counted. */
  async giveBack(client: string, limits: Limits, ids: string[]): Promise<void> {
    if (ids.length === 0) return;
    this.#giveBackHere(client, ids);
    await this.#store?.giveBack(client, limits, ids);
  }

  #giveBackHere(client: string, ids: string[]): void {
    for (const id of ids) {
      this.#counted.get(`${client} ${id}`)?.();
      this.#counted.delete(`${client} ${id}`);
    }
  }

  #remember(key: string, giveBack: () => void): void {
    this.#counted.set(key, giveBack);
    if (this.#counted.size <= LIMITS.rememberedCalls) return;
    const [oldest = ""] = this.#counted.keys();
    this.#counted.delete(oldest);
  }
}
