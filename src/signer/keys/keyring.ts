/** Opens the keys and secrets that a configuration names, sealed or plain. */
import type { KeyObject } from "node:crypto";
import { parsePrivateKey, parseTlsKey } from "../../shared/encoding/private-key.js";
import { decodeSecret } from "../../shared/encoding/text.js";
import { Failure, toFailure } from "../../shared/failure.js";
import type { Sources } from "../../shared/files/sources.js";
import type { SigningKey } from "../core/mint.js";
import { tokenKey } from "./pkcs11.js";
import { Token } from "./pkcs11-token.js";
import { type Pkcs11Uri, parsePkcs11Uri } from "./pkcs11-uri.js";
import { isSealed, type Purpose, Seal } from "./seal.js";
import { softwareKey, thumbprint } from "./signing-key.js";
import { type WebhookSecret, webhookSecret } from "./webhook-secret.js";

export class Keyring {
  readonly #sources: Sources;
  readonly #sealFile: string | undefined;
  #seal: Seal | Failure | undefined;
  /** The files opened so far that were not sealed. */
  readonly plainFiles: Set<string> = new Set();

  constructor(sources: Sources, sealFile: string | undefined) {
    this.#sources = sources;
    this.#sealFile = sealFile;
  }

  seal(): Seal {
    const hint = "Sealed files open only with their seal key: name it with `seal`, --seal or LINE_SIGNER_SEAL.";
    if (!this.#sealFile) throw new Failure("a seal key is needed, and none is configured", hint);
    try {
      this.#seal ??= Seal.parse(this.#sources.read(this.#sealFile), this.#sealFile);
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
    const bytes = await this.#read(file, purpose).open();
    return this.#sources.derive(["key", bytes, passphrase ?? ""], () => parseTlsKey(bytes, file, passphrase));
  }

  async signingKey(
    file: string,
    passphraseFile?: string,
  ): Promise<{ key: SigningKey; kid: string | undefined; thumbprint: string }> {
    const passphrase = passphraseFile && this.password(passphraseFile);
    const { bytes, seal, open } = this.#read(file, "signing-key");
    return this.#sources.derive(["signing key", bytes, seal?.serialize() ?? "", passphrase ?? ""], async () => {
      const found = parsePrivateKey(await open(), file, passphrase);
      const key = await softwareKey(found.key, file);
      return { key, kid: found.kid, thumbprint: await thumbprint(await key.publicJwk()) };
    });
  }

  /** All keys on one token share its session, and with it one attempt at the PIN. */
  token({ token, pinFile }: Pkcs11Uri): Token {
    const pin = this.password(pinFile);
    const open = (): Token => new Token(token, pin);
    return this.#sources.derive(["token", JSON.stringify(token), pin], open, (old) => old.close());
  }

  /** Does not touch the token yet. */
  tokenKey(text: string, base: string): SigningKey {
    const uri = parsePkcs11Uri(text, base);
    const token = this.token(uri);
    return this.#sources.derive(["token key", text, this.password(uri.pinFile)], () => tokenKey(token, uri.object));
  }

  /** The same object for as long as the secret stays the same, by which a reload tells that it was replaced. */
  async webhookSecret(file: string): Promise<WebhookSecret> {
    const secret = decodeSecret(await this.#read(file, "channel-secret").open(), file);
    return this.#sources.derive(["channel secret", secret], () => webhookSecret(secret));
  }

  /** Opening is a step of its own, which a reload can skip for a key that has not changed. */
  #read(file: string, purpose: Purpose): { bytes: Buffer; seal: Seal | undefined; open(): Promise<Buffer> } {
    const bytes = this.#sources.read(file);
    const seal = isSealed(bytes) ? this.seal() : undefined;
    if (!seal) this.plainFiles.add(file);
    return { bytes, seal, open: async () => seal?.open(bytes, file, purpose) ?? bytes };
  }
}
