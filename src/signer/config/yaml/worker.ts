import { parentPort, workerData } from "node:worker_threads";
import { readYaml } from "./read.js";

parentPort?.postMessage(readYaml(workerData));
