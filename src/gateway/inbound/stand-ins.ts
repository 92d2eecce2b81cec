/** The token and the secret that the bot gets. They work at this gateway, and are worthless at LINE. */
import { createHmac, randomBytes, timingSafeEqual } from "node:crypto";
import { existsSync } from "node:fs";
import { parseEnv } from "node:util";
import { decodeText } from "../../shared/encoding/text.js";
import { Failure, toFailure } from "../../shared/failure.js";
import { readBytes } from "../../shared/files/read.js";
import { createFile } from "../../shared/files/write.js";

const TOKEN = "LINE_CHANNEL_ACCESS_TOKEN";
const SECRET = "LINE_CHANNEL_SECRET";
const VALUE = /^[!-~]{16,4096}$/;
/** The bot runs as another user than the gateway, and reads the file through its group. */
const MODE = 0o640;

function createStandInFile(file: string): void {
  const line = (name: string): string => `${name}=stand-in-${randomBytes(24).toString("hex")}\n`;
  try {
    createFile(file, line(TOKEN) + line(SECRET), { mode: MODE });
  } catch (error) {
    const { message } = toFailure(error, file);
    throw new Failure(
      `cannot make the stand-ins: ${message}`,
      "Give --bot-env a file in a folder that this user can write.",
    );
  }
}

function requireVariable(variables: Map<string, string | undefined>, name: string, file: string): string {
  const value = variables.get(name) ?? "";
  if (VALUE.test(value)) return value;
  throw new Failure(
    `${file} has no ${name} of 16 or more ASCII characters`,
    "Put a random value there, or name a file that does not exist yet, and the gateway makes it.",
  );
}

/** In constant time, for a value of the right length. */
function isSame(text: string | null | undefined, wanted: Buffer): boolean {
  if (text?.length !== wanted.length) return false;
  const given = Buffer.from(text);
  return given.length === wanted.length && timingSafeEqual(given, wanted);
}

export class StandIns {
  readonly file: string;
  readonly token: string;
  readonly secret: string;
  readonly #tokenBytes: Buffer;
  readonly #secretBytes: Buffer;

  /** Makes the file if it is missing, and otherwise only reads it. */
  constructor(file: string) {
    if (!existsSync(file)) createStandInFile(file);
    const trimmedLines = decodeText(readBytes(file)).replace(/^[ \t]+|[ \t]+$/gm, "");
    const variables = new Map(Object.entries(parseEnv(trimmedLines)));
    this.file = file;
    this.token = requireVariable(variables, TOKEN, file);
    this.secret = requireVariable(variables, SECRET, file);
    this.#tokenBytes = Buffer.from(this.token);
    this.#secretBytes = Buffer.from(this.secret);
  }

  isToken(given: string | null | undefined): boolean {
    return isSame(given, this.#tokenBytes);
  }

  isSecret(given: string | null): boolean {
    return isSame(given, this.#secretBytes);
  }

  /** The `x-line-signature` that the bot's SDK expects. */
  sign(body: Buffer): string {
    return createHmac("sha256", this.secret).update(body).digest("base64");
  }
}
