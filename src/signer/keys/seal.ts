/**
 * Sealing at rest: a compact JWE (`dir`, `A256GCM`) under a random 256-bit key.
 *
 * The seal file is `{"version":1,"keys":[JWK...]}`. Its first key seals and any of them opens; it holds more
 * than one only during a rotation. A sealed file's protected header carries the format (`v`), the seal key's
 * `kid` and the purpose (`cty`), so a file sealed for one purpose cannot be configured for another.
 *
 * The signer only opens sealed files. operator/seal/seal.ts writes them.
 */
import { decodeProtectedHeader } from "jose/decode/protected_header";
import { compactDecrypt } from "jose/jwe/compact/decrypt";
import { decodeText } from "../../shared/encoding/text.js";
import { Failure, orUndefined } from "../../shared/failure.js";

export type Purpose = "signing-key" | "ca-key" | "tls-key" | "checkpoint-key" | "channel-secret";

export interface SealKey {
  kty: "oct";
  kid: string;
  k: string;
}

export type SealKeys = readonly [SealKey, ...SealKey[]];

export const SEAL_VERSION = 1;

const isKey = (key: Partial<SealKey> | null): boolean =>
  typeof key?.kid === "string" && typeof key.k === "string" && /^[\w-]{43}$/.test(key.k);

const readCompactJwe = (bytes: Buffer): string => decodeText(bytes).replace(/\s/g, "");

/** A `dir` JWE has an empty second part, which no plain key or secret resembles. */
export function isSealed(bytes: Buffer): boolean {
  return /^eyJ[\w-]{1,512}\.\./.test(readCompactJwe(bytes));
}

export function parseSealFile(bytes: Buffer, name: string): SealKeys {
  const file = orUndefined<{ version?: unknown; keys?: unknown } | null>(() => JSON.parse(decodeText(bytes)));
  if (typeof file?.version === "number" && file.version > SEAL_VERSION) {
    throw new Failure(`${name} is a seal key of a newer format`, "Upgrade line-signer.");
  }
  const keys = file?.keys;
  if (file?.version !== SEAL_VERSION || !Array.isArray(keys) || keys.length === 0 || !keys.every(isKey)) {
    throw new Failure(`${name} is not a seal key`, "Name the seal.key that `init` wrote, or restore it from backup.");
  }
  return keys as [SealKey, ...SealKey[]];
}

export class SealOpener {
  readonly #keys: SealKeys;

  constructor(keys: SealKeys) {
    this.#keys = keys;
  }

  get keys(): SealKeys {
    return this.#keys;
  }

  async open(bytes: Buffer, name: string, purpose: Purpose): Promise<Buffer> {
    const opened = await this.decrypt(bytes, name);
    if (opened.purpose !== purpose) {
      throw new Failure(`${name} is a sealed ${opened.purpose}, not a ${purpose}`, "Name the right file.");
    }
    return opened.content;
  }

  protected async decrypt(bytes: Buffer, name: string): Promise<{ content: Buffer; purpose: Purpose }> {
    const jwe = readCompactJwe(bytes);
    try {
      const header = decodeProtectedHeader(jwe);
      if (header.v !== SEAL_VERSION)
        throw new Failure(`${name} is sealed in an unknown format`, "Upgrade line-signer.");
      const key = this.#keys.find(({ kid }) => kid === header.kid);
      if (!key) {
        throw new Failure(
          `wrong seal key: ${name} was sealed with another one`,
          "After `seal rotate`, give the signer the new seal key and restart it. Otherwise name the seal key that was " +
            "current when the file was written, through `seal` or --seal.",
        );
      }
      const { plaintext } = await compactDecrypt(jwe, Buffer.from(key.k, "base64url"), {
        keyManagementAlgorithms: ["dir"],
        contentEncryptionAlgorithms: ["A256GCM"],
      });
      return { content: Buffer.from(plaintext), purpose: header.cty as Purpose };
    } catch (error) {
      if (error instanceof Failure) throw error;
      throw new Failure(`${name} does not open: it or the seal key is damaged`, "Restore both from backup.");
    }
  }
}
