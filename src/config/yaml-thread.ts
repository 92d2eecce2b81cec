/** Parses a large configuration off the event loop, so that a reload holds up no request. */
import { parentPort, workerData } from "node:worker_threads";
import { parseYaml } from "./yaml.js";

parentPort?.postMessage(parseYaml(workerData));
