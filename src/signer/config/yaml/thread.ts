/** Parses a large amount of YAML off the event loop, so that a reload holds up no request. */
import { parentPort, workerData } from "node:worker_threads";
import { parsePiece } from "./tree.js";

// The parser looks up a debugging variable for each token, which is slow on the real environment.
process.env = {};
// One at a time, so that this thread holds no result, and the main one is never busy for long with them.
for (const text of workerData as string[]) parentPort?.postMessage(parsePiece(text));
