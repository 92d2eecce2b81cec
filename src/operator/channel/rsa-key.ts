import { generateKeyPair, type KeyObject } from "node:crypto";
import { promisify } from "node:util";

/** Of the one kind that LINE accepts. */
export async function generateRsaKey(): Promise<KeyObject> {
  return (await promisify(generateKeyPair)("rsa", { modulusLength: 2048 })).privateKey;
}
