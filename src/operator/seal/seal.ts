/** Makes seal keys and sealed files, in the formats that signer/keys/seal.ts describes and reads. */
import { randomBytes } from "node:crypto";
import { CompactEncrypt } from "jose/jwe/compact/encrypt";
import { type Purpose, parseSealFile, SEAL_VERSION, type SealKey, SealOpener } from "../../signer/keys/seal.js";

function generateKey(): SealKey {
  return { kty: "oct", kid: randomBytes(8).toString("hex"), k: randomBytes(32).toString("base64url") };
}

export class Seal extends SealOpener {
  static generate(): Seal {
    return new Seal([generateKey()]);
  }

  static parse(bytes: Buffer, name: string): Seal {
    return new Seal(parseSealFile(bytes, name));
  }

  /** The seal file's content. */
  serialize(): string {
    return `${JSON.stringify({ version: SEAL_VERSION, keys: this.keys })}\n`;
  }

  /** A seal that seals with a new key, and still opens all that this one does. */
  withNewKey(): Seal {
    return new Seal([generateKey(), ...this.keys]);
  }

  withoutOldKeys(): Seal {
    return new Seal([this.keys[0]]);
  }

  async seal(content: string | Uint8Array, purpose: Purpose): Promise<string> {
    const [{ kid, k }] = this.keys;
    const jwe = await new CompactEncrypt(Buffer.from(content))
      .setProtectedHeader({ alg: "dir", enc: "A256GCM", kid, cty: purpose, v: SEAL_VERSION })
      .encrypt(Buffer.from(k, "base64url"));
    return `${jwe}\n`;
  }

  /** The same content under this seal's first key. */
  async reseal(bytes: Buffer, name: string): Promise<string> {
    const { content, purpose } = await this.decrypt(bytes, name);
    return this.seal(content, purpose);
  }
}
