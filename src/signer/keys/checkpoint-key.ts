import { createPublicKey, type KeyObject, sign, verify } from "node:crypto";
import { ofKind, readContents } from "../../shared/encoding/contents.js";
import { Failure, orUndefined } from "../../shared/failure.js";
import { keySha256 } from "../pki/certificates.js";

export interface CheckpointVerifier {
  /** The hex SHA-256 of the public key's SubjectPublicKeyInfo. */
  id: string;
  verify(message: string, signature: string): boolean;
}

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

export function checkpointVerifier(bytes: Buffer, name: string): CheckpointVerifier {
  const [der] = ofKind(readContents(bytes, name), "public key", name);
  const key = orUndefined(() => createPublicKey({ key: der, format: "der", type: "spki" }));
  if (key?.asymmetricKeyType !== "ed25519") {
    throw new Failure(`${name} is not an Ed25519 public key`, "Name the checkpoint.pub that `init` wrote.");
  }
  return {
    id: keySha256(key),
    verify: (message, signature) => verify(null, Buffer.from(message), key, Buffer.from(signature, "base64url")),
  };
}
