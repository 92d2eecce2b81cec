/** Checks one file of approved messages. */
import { hash } from "node:crypto";
import { type ApprovedMessage, parseApproved } from "../../../messages/approved.js";
import { hasRepeatedField, type Json, parseJson } from "../../../messages/json.js";
import { decodeExactText } from "../../../shared/encoding/text.js";
import { Failure, toFailure } from "../../../shared/failure.js";

export const MAX_MESSAGE_FILE_BYTES: number = 256 * 1024;

export interface MessageFile {
  sha256: string;
  messages: Json[];
  /** Without white space. */
  bytes: number;
  parsed: ApprovedMessage[];
}

/** A place is within one message, so the failure says which one of a list. */
function parseOne(message: Json, index: number | undefined): ApprovedMessage {
  try {
    return parseApproved(message);
  } catch (error) {
    const { message: cause, hint } = toFailure(error);
    throw new Failure(index === undefined ? cause : `in message ${index + 1}, ${cause}`, hint);
  }
}

export function parseMessageFile(bytes: Buffer, name: string): MessageFile {
  const text = decodeExactText(bytes, name);
  try {
    const { value, strings } = parseJson(text);
    if (hasRepeatedField(text, strings)) {
      throw new Failure("it names a field twice", "Keep only the one that you mean.");
    }
    const messages = Array.isArray(value) ? value : [value];
    const parsed = messages.map((message, index) => parseOne(message, Array.isArray(value) ? index : undefined));
    return { sha256: hash("sha256", bytes), messages, bytes: Buffer.byteLength(JSON.stringify(value)), parsed };
  } catch (error) {
    const { message, hint } = toFailure(error);
    throw new Failure(`${name} approves nothing: ${message}`, hint);
  }
}
