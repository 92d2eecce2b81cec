/** Reads files of samples. They hold customers' data, so an error gives a file and a line, and never the content. */
import { isObject, type Json, type JsonObject, parseJson } from "../../messages/json.js";
import { detectEncoding } from "../../shared/encoding/text.js";
import { Failure, orUndefined, toFailure } from "../../shared/failure.js";
import { readBytes, readStream } from "../../shared/files/read.js";

export interface Sample {
  /** Such as `samples.jsonl:12`, or `list.json, item 3`. */
  source: string;
  /** Where a gateway wrote the sample: the group of its call. */
  group: string | undefined;
  body: JsonObject & { messages: JsonObject[] };
}

/** Twice what a gateway writes. */
const MAX_FILE_BYTES = 64 * 2 ** 20;
/** A gateway judges no larger body. */
const MAX_BODY_BYTES = 2 * 2 ** 20;

const FORMS_HINT = "Give a message, a list of them, or a call's body: as a JSON file, or as one line of JSON for each.";

const isMessage = (value: Json): value is JsonObject => isObject(value) && typeof value.type === "string";

/** `decodeText` would not do: it drops characters that a customer's name can hold. */
async function readText(path: string, name: string): Promise<string> {
  const bytes = path === "-" ? await readStream(process.stdin, name, MAX_FILE_BYTES) : readBytes(path, MAX_FILE_BYTES);
  const text = orUndefined(() => new TextDecoder(detectEncoding(bytes), { fatal: true }).decode(bytes));
  if (text === undefined) throw new Failure(`${name} is not UTF-8 or UTF-16 text`, "Save it as UTF-8.");
  return text;
}

function toSample(value: Json, source: string): Sample {
  const given: Json = isMessage(value) ? { messages: [value] } : value;
  if (!isObject(given) || !Array.isArray(given.messages) || !given.messages.every(isMessage)) {
    throw new Failure(`${source}: it is not one of LINE's message objects`, FORMS_HINT);
  }
  const { group, messages } = given;
  if (messages.length === 0) throw new Failure(`${source}: it has no message`, FORMS_HINT);
  const isFromGateway = typeof group === "string" && Object.keys(given).length === 2;
  const body = isFromGateway ? { messages } : { ...given, messages };
  try {
    const written = JSON.stringify(body);
    if (Buffer.byteLength(written) > MAX_BODY_BYTES) throw new Failure("it is over 2 MB", "Send less at once.");
    // For the gateway's limits on one body, which do not hold for a file of many.
    parseJson(written);
  } catch (error) {
    const { message, hint } = toFailure(error);
    throw new Failure(`${source}: ${message}`, hint);
  }
  return { source, group: isFromGateway ? group : undefined, body };
}

function parseSamples(text: string, source: string): Sample[] {
  let value: Json;
  try {
    value = JSON.parse(text);
  } catch (error) {
    const position = /at position (\d+)/.exec(String(error))?.[1];
    const line = position && text.includes("\n") ? `:${text.slice(0, Number(position)).split("\n").length}` : "";
    throw new Failure(`${source}${line}: it is not JSON`, `Mend it, or delete it. ${FORMS_HINT}`);
  }
  if (!Array.isArray(value)) return [toSample(value, source)];
  return value.map((item, index) => toSample(item, `${source}, item ${index + 1}`));
}

/** A JSON file of several lines neither begins nor ends with a whole value. One damaged line must not hide the form. */
function isJsonLines(text: string): boolean {
  const lines = text.trim().split("\n");
  return [lines[0], lines.at(-1)].some((line) => orUndefined(() => JSON.parse(line ?? "")) !== undefined);
}

async function readFile(path: string): Promise<Sample[]> {
  const name = path === "-" ? "standard input" : path;
  const text = await readText(path, name);
  let samples: Sample[] = [];
  if (isJsonLines(text)) {
    samples = text
      .split("\n")
      .flatMap((line, index) => (line.trim() ? parseSamples(line, `${name}:${index + 1}`) : []));
  } else if (text.trim()) {
    samples = parseSamples(text, name);
  }
  if (samples.length > 0) return samples;
  throw new Failure(`${name} has no samples`, "A gateway writes only the messages that a rule on trial would refuse.");
}

/** `-` is standard input. Each file must have a sample. */
export async function readSamples(paths: string[]): Promise<Sample[]> {
  const files: Sample[][] = [];
  for (const path of paths) files.push(await readFile(path));
  return files.flat();
}
