/**
 * The file of `gateway --samples`: each message that a trial would refuse, as a line of JSON without its recipients. It
 * holds customers' data, so nothing of a line goes anywhere else. No call waits for the file, or fails because of it.
 */
import { constants } from "node:fs";
import { type FileHandle, open } from "node:fs/promises";
import { isObject, type Json } from "../../messages/json.js";
import { errorCode, Failure, toFailure } from "../../shared/failure.js";
import type { Call } from "./rules.js";

const MAX_SAMPLES_BYTES = 32 * 2 ** 20;
/** What may wait for a slow disk. */
const MAX_WAITING_CHARACTERS = 2 ** 21;

const LINE_START = '{"group":';
const NEW_FILE_HINT = "Give --samples a file that does not exist yet, in a folder that only the gateway can write.";

const { O_APPEND, O_CREAT, O_NOFOLLOW, O_NONBLOCK, O_RDWR } = constants;

async function readText(file: FileHandle, position: number, length: number): Promise<string> {
  const { buffer, bytesRead } = await file.read({ buffer: Buffer.alloc(length), position });
  return buffer.toString("utf8", 0, bytesRead);
}

/** Opens the file anew each time, so that one which is deleted is gone, and the next sample starts another. */
async function append(path: string, lines: string): Promise<void> {
  const file = await open(path, O_RDWR | O_CREAT | O_APPEND | O_NOFOLLOW | O_NONBLOCK, 0o600).catch((error) => {
    throw errorCode(error) === "ELOOP" ? new Failure(`${path} is a symbolic link`, NEW_FILE_HINT) : error;
  });
  try {
    const stats = await file.stat();
    if (!stats.isFile() || stats.uid !== (process.geteuid?.() ?? stats.uid)) {
      throw new Failure(`${path} is not a regular file of this user`, NEW_FILE_HINT);
    }
    if (!LINE_START.startsWith(await readText(file, 0, LINE_START.length))) {
      throw new Failure(`${path} holds something other than samples`, NEW_FILE_HINT);
    }
    if (stats.mode & 0o077) await file.chmod(0o600);
    if (lines === "") return;

    // A crash can leave half a line.
    const isCut = stats.size > 0 && (await readText(file, stats.size - 1, 1)) !== "\n";
    const bytes = Buffer.from(isCut ? `\n${lines}` : lines);
    if (stats.size + bytes.length > MAX_SAMPLES_BYTES) {
      throw new Failure(`${path} has reached ${MAX_SAMPLES_BYTES / 2 ** 20} MiB`, "Move it away to start another.");
    }
    await file.appendFile(bytes).catch(async (error) => {
      await file.truncate(stats.size);
      throw error;
    });
  } finally {
    await file.close();
  }
}

export class Samples {
  readonly #path: string;
  readonly #warn: (failure: Failure) => void;
  readonly #warned = new Set<string>();
  #waiting = "";
  #writes: Promise<void> = Promise.resolve();

  /** `warn` is told once of each cause for which samples are lost. */
  constructor(path: string, warn: (failure: Failure) => void) {
    this.#path = path;
    this.#warn = warn;
  }

  /** Creates the file if it is missing. Throws if the path is not fit for samples. */
  async check(): Promise<void> {
    await append(this.#path, "").catch((error) => {
      throw toFailure(error, this.#path);
    });
  }

  /** Returns at once, and never throws. What is no message to a customer is left out. */
  add({ route }: Call, message: Json): void {
    if (!route?.messages || route.onlyValidates || !isObject(message) || typeof message.type !== "string") return;
    const line = `${JSON.stringify({ group: route.messages, messages: [message] })}\n`;
    if (this.#waiting.length + line.length > MAX_WAITING_CHARACTERS) {
      this.#warnOnce(new Failure(`${this.#path} is written too slowly`, "Check its disk."));
      return;
    }
    if (this.#waiting === "") this.#writes = this.#writes.then(() => this.#writeWaiting());
    this.#waiting += line;
  }

  /** Resolves when each sample so far is written or lost. */
  flush(): Promise<void> {
    return this.#writes;
  }

  async #writeWaiting(): Promise<void> {
    const lines = this.#waiting;
    this.#waiting = "";
    await append(this.#path, lines).catch((error) => this.#warnOnce(toFailure(error, this.#path)));
  }

  #warnOnce({ message, hint }: Failure): void {
    if (this.#warned.has(message)) return;
    this.#warned.add(message);
    this.#warn(new Failure(`samples are lost: ${message}`, hint));
  }
}
