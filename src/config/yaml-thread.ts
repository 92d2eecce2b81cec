/** Parses a large amount of YAML off the event loop, so that a reload holds up no request. */
import { parentPort, workerData } from "node:worker_threads";
import { parsePiece } from "./yaml.js";

// The parser looks up a debugging variable for each token, which is slow on the real environment.
process.env = {};
parentPort?.postMessage((workerData as string[]).map(parsePiece));
