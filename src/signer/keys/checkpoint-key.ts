import { createPublicKey, type KeyObject, sign } from "node:crypto";
import { Failure } from "../../shared/failure.js";
import { keySha256 } from "../pki/certificates.js";

export interface CheckpointKey {
  id: string;
  /** Gives a base64url Ed25519 signature. */
  sign(message: string): string;
}

export function checkpointKey(key: KeyObject, name: string): CheckpointKey {
  if (key.asymmetricKeyType !== "ed25519") {
    throw new Failure(`${name} is not an Ed25519 key`, "Make one with: openssl genpkey -algorithm ed25519");
  }
  return {
    id: keySha256(createPublicKey(key)),
    sign: (message) => sign(null, Buffer.from(message), key).toString("base64url"),
  };
}
