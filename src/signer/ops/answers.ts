/** What a running signer does when a command on its host asks a question or orders a block. See questions.ts. */
import { setTimeout as sleep } from "node:timers/promises";
import { collectFacts } from "../blocks/facts.js";
import type { Authors } from "../config/authors.js";
import type { Reloader } from "../config/reload.js";
import type { AuditWriter } from "../log/writer.js";
import type { Signer } from "../signer.js";
import type { Health } from "./health.js";
import { type Answer, isDenied, type Order, type Question } from "./questions.js";
import type { Status } from "./status-format.js";

interface Parts {
  signer: Signer;
  audit: AuditWriter;
  authors: Authors;
  health: Health;
  reloader: Reloader;
  status(): Status;
}

/** A hung disk must hold up neither an answer nor a stop. */
const SAVE_TIMEOUT_MS = 1000;

/** Saves what the signer remembers over a restart: its blocks, the authors of changes and the certificates in use. */
export async function saveState({ certificateUsage, blocks }: Signer, authors: Authors): Promise<void> {
  const saved = Promise.all([certificateUsage.save(), authors.saved, blocks.save()]);
  await Promise.race([saved, sleep(SAVE_TIMEOUT_MS, undefined, { ref: false })]);
}

/** The sockets open before the parts exist that answer on them, so a command that comes early waits for `start`. */
export class CommandResponder {
  start: (parts: Parts) => void = () => {};
  readonly #parts = new Promise<Parts>((resolve) => {
    this.start = resolve;
  });

  readonly answer = async ({ denial, subject }: Question): Promise<Answer> => {
    const { signer, audit, authors, health, reloader, status } = await this.#parts;
    if (subject) {
      const { certificateUsage, blocks, snapshot } = signer;
      const host = { usage: certificateUsage.usage, open: blocks.ids, endedKeys: blocks.state.endedKeys };
      return { status: status(), isDenied: false, facts: collectFacts(snapshot.settings, subject, host) };
    }
    await reloader.catchUp();
    if (denial) health.endEdit();
    health.report();
    // The command will report the change as done, so its records go to disk first.
    if (denial && !audit.fault) await audit.record("checkpoint");
    await saveState(signer, authors);
    return { status: status(), isDenied: isDenied(signer.snapshot, denial ?? {}) };
  };

  readonly obey = async (order: Order): Promise<Answer> => {
    const { signer, authors, reloader, status } = await this.#parts;
    reloader.block(order);
    await saveState(signer, authors);
    return { status: status(), isDenied: false };
  };
}
