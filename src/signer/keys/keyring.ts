/**
 * Opens the keys and secrets that a configuration names, sealed or plain. The PKCS#11 code is loaded only for a key
 * in an HSM.
 */
import type { KeyObject } from "node:crypto";
import { parsePrivateKey, parseTlsKey } from "../../shared/encoding/private-key.js";
import { decodeSecret } from "../../shared/encoding/text.js";
import { Failure, toFailure } from "../../shared/failure.js";
import type { Sources } from "../../shared/files/sources.js";
import type { SigningKey } from "../core/mint.js";
import type { Token } from "./pkcs11-token.js";
import type { Pkcs11Uri } from "./pkcs11-uri.js";
import { isSealed, type Purpose, parseSealFile, SealOpener } from "./seal.js";
import { softwareKey, thumbprint } from "./signing-key.js";
import { type WebhookSecret, webhookSecret } from "./webhook-secret.js";

export class Keyring {
  readonly #sources: Sources;
  readonly #sealFile: string | undefined;
  /** A failure is kept too, so that it is reported once, and not for each sealed file. */
  #seal: SealOpener | Failure | undefined;
  /** The files opened so far that were not sealed. */
  readonly plainFiles: Set<string> = new Set();

  constructor(sources: Sources, sealFile: string | undefined) {
    this.#sources = sources;
    this.#sealFile = sealFile;
  }

  seal(): SealOpener {
    const hint = "Sealed files open only with their seal key: name it with `seal`, --seal or LINE_SIGNER_SEAL.";
    if (!this.#sealFile) throw new Failure("a seal key is needed, and none is configured", hint);
    try {
      this.#seal ??= new SealOpener(parseSealFile(this.#sources.read(this.#sealFile), this.#sealFile));
    } catch (error) {
      this.#seal = new Failure(`the seal key is unusable: ${toFailure(error).message}`, hint);
    }
    if (this.#seal instanceof Failure) throw this.#seal;
    return this.#seal;
  }

  /** A password, PIN or passphrase. */
  password(file: string): string {
    this.plainFiles.add(file);
    return decodeSecret(this.#sources.read(file), file);
  }

  async privateKey(file: string, purpose: Purpose, passphraseFile?: string): Promise<KeyObject> {
    const passphrase = passphraseFile && this.password(passphraseFile);
    const bytes = await this.#readPlaintext(file, purpose);
    return this.#sources.derive(["key", bytes, passphrase ?? ""], () => parseTlsKey(bytes, file, passphrase));
  }

  async signingKey(
    file: string,
    passphraseFile?: string,
  ): Promise<{ key: SigningKey; kid: string | undefined; thumbprint: string }> {
    const passphrase = passphraseFile && this.password(passphraseFile);
    const { bytes, seal } = this.#read(file);
    // A reload does not open a key again while its file and the seal key are unchanged.
    return this.#sources.derive(
      ["signing key", bytes, JSON.stringify(seal?.keys ?? []), passphrase ?? ""],
      async () => {
        const plaintext = seal ? await seal.open(bytes, file, "signing-key") : bytes;
        const found = parsePrivateKey(plaintext, file, passphrase);
        const key = await softwareKey(found.key, file);
        return { key, kid: found.kid, thumbprint: await thumbprint(await key.publicJwk()) };
      },
    );
  }

  /** All keys on one token share its session, and with it one attempt at the PIN. */
  async token({ token, pinFile }: Pkcs11Uri): Promise<Token> {
    const { Token } = await import("./pkcs11-token.js");
    const pin = this.password(pinFile);
    const open = (): Token => new Token(token, pin);
    return this.#sources.derive(["token", JSON.stringify(token), pin], open, (old) => old.close());
  }

  /** Does not touch the token yet. */
  async tokenKey(text: string, base: string): Promise<SigningKey> {
    const { parsePkcs11Uri } = await import("./pkcs11-uri.js");
    const { TokenKey } = await import("./pkcs11.js");
    const uri = parsePkcs11Uri(text, base);
    const token = await this.token(uri);
    const pin = this.password(uri.pinFile);
    return this.#sources.derive(["token key", text, pin], () => new TokenKey(token, uri.object));
  }

  /** The same object for as long as the secret stays the same, by which a reload tells that it was replaced. */
  async webhookSecret(file: string): Promise<WebhookSecret> {
    const secret = decodeSecret(await this.#readPlaintext(file, "channel-secret"), file);
    return this.#sources.derive(["channel secret", secret], () => webhookSecret(secret));
  }

  /** `seal` is undefined for a file that is not sealed. */
  #read(file: string): { bytes: Buffer; seal: SealOpener | undefined } {
    const bytes = this.#sources.read(file);
    if (isSealed(bytes)) return { bytes, seal: this.seal() };
    this.plainFiles.add(file);
    return { bytes, seal: undefined };
  }

  async #readPlaintext(file: string, purpose: Purpose): Promise<Buffer> {
    const { bytes, seal } = this.#read(file);
    return seal ? seal.open(bytes, file, purpose) : bytes;
  }
}
