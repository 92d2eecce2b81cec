/** A large text is read in a worker. That holds up no request, and the parser's memory is freed when the worker ends. */
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { errorCode, toFailure } from "../../../shared/failure.js";
import { outline } from "./outline.js";
import { type ParsedYaml, readYaml } from "./read.js";
import { type Path, pathKey } from "./values.js";

const WORKER_ABOVE_CHARACTERS = 64 * 1024;
const WORKER_HEAP_MB = 1024;

async function readInWorker(text: string): Promise<ParsedYaml> {
  const worker = new Worker(new URL("./worker.js", import.meta.url), {
    workerData: text,
    resourceLimits: { maxOldGenerationSizeMb: WORKER_HEAP_MB },
  });
  const [parsed] = await once(worker, "message");
  return parsed;
}

/** Never rejects. If the text cannot be read at all, each piece counts as broken. */
export async function parseYaml(text: string): Promise<ParsedYaml> {
  try {
    return text.length > WORKER_ABOVE_CHARACTERS ? await readInWorker(text) : readYaml(text);
  } catch (error) {
    const cause =
      errorCode(error) === "ERR_WORKER_OUT_OF_MEMORY"
        ? `the YAML needs over ${WORKER_HEAP_MB} MB to parse`
        : `the YAML could not be parsed: ${toFailure(error).message}`;
    const errors = [{ path: [], line: 1, cause }];
    return { value: null, errors, broken: outline(text), repeats: [], templates: new Set(), lines: new Map() };
  }
}

/** A field that is missing, or that an alias brings, takes the line of its nearest parent. */
export function findLine({ lines }: ParsedYaml, path: Path): number {
  for (let length = path.length; length > 0; length--) {
    const line = lines.get(pathKey(path.slice(0, length)));
    if (line !== undefined) return line;
  }
  return 1;
}
