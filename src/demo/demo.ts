import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { type Simulator, startSimulator } from "../simulator/index.js";
import { playBot } from "./bot.js";
import { playBreakIn } from "./break-in.js";
import { showEvidence } from "./evidence.js";
import { playGateway } from "./gateway.js";
import type { Narrator } from "./narrator.js";
import { Operator } from "./operator.js";
import { type Stage, setUp } from "./stage.js";

/** Plays every scene, and then `afterwards`. However that ends, no process and no file is left. */
export async function runDemo(narrator: Narrator, afterwards: (stage: Stage) => Promise<void>): Promise<void> {
  const folder = mkdtempSync(resolve(tmpdir(), "line-signer-demo-"));
  const operator = new Operator(join(folder, "signer"), narrator.say);
  let line: Simulator | undefined;
  try {
    line = await startSimulator();
    mkdirSync(join(folder, "signer"));
    const stage = await setUp({ folder, narrator, operator, line });
    const assertion = await playBot(stage);
    await playBreakIn(stage, assertion);
    await playGateway(stage);
    await showEvidence(stage, assertion);
    await afterwards(stage);
  } finally {
    await Promise.all([operator.stopAll(), line?.close()]);
    rmSync(folder, { recursive: true, force: true });
  }
}
