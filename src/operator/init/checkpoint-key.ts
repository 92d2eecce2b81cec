import { generateKeyPairSync } from "node:crypto";

/** Both halves as PEM. */
export function generateCheckpointKey(): { privateKey: string; publicKey: string } {
  return generateKeyPairSync("ed25519", {
    privateKeyEncoding: { format: "pem", type: "pkcs8" },
    publicKeyEncoding: { format: "pem", type: "spki" },
  });
}
