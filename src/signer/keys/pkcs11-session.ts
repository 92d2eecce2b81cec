/** Loads a vendor's PKCS#11 module, logs in to one token, and leaves it again. It runs in the child process. */
import { createRequire } from "node:module";
import { Failure, orUndefined } from "../../shared/failure.js";
import type { TokenAddress } from "./pkcs11-uri.js";

export type Attribute = { type: number; value?: unknown };
type Mechanism = { mechanism: number };
type TokenInfo = { label: string; serialNumber: string; manufacturerID: string; model: string; flags: number };

/** The part of pkcs11js in use, declared here so that the project compiles without that optional package. */
export interface Module {
  load(path: string): void;
  C_Initialize(options?: { flags: number }): void;
  C_Finalize(): void;
  C_GetSlotList(tokenPresent: boolean): Buffer[];
  C_GetTokenInfo(slot: Buffer): TokenInfo;
  C_OpenSession(slot: Buffer, flags: number): Buffer;
  C_CloseSession(session: Buffer): void;
  C_Login(session: Buffer, user: number, pin: string): void;
  C_Logout(session: Buffer): void;
  C_FindObjectsInit(session: Buffer, template: Attribute[]): void;
  C_FindObjects(session: Buffer, most: number): Buffer[];
  C_FindObjectsFinal(session: Buffer): void;
  C_GetAttributeValue(session: Buffer, object: Buffer, template: Attribute[]): { value: Buffer }[];
  C_GenerateKeyPair(session: Buffer, how: Mechanism, publicKey: Attribute[], privateKey: Attribute[]): void;
  C_DestroyObject(session: Buffer, object: Buffer): void;
  C_SignInit(session: Buffer, how: Mechanism, key: Buffer): void;
  C_Sign(session: Buffer, data: Buffer, out: Buffer): Buffer;
}

type Library = { PKCS11: new () => Module } & Record<string, number>;

/** Trying again could lock the token. */
export class PinFailure extends Failure {}

/** The module's return value, such as `CKR_PIN_LOCKED`. pkcs11js gives its name as the message. */
export function moduleErrorCode(error: unknown): string | undefined {
  return /CKR_\w+/.exec(String(error))?.[0];
}

function loadLibrary(): Library {
  try {
    return createRequire(import.meta.url)("pkcs11js");
  } catch {
    throw new Failure(
      "the optional package pkcs11js is not installed",
      "Install again with python3, make and g++ present, or make the offline bundle with --pkcs11.",
    );
  }
}

function lockedPin(): Failure {
  return new Failure("the token's PIN is locked", "Unlock or reset it with the HSM's own tools.");
}

export class Session {
  readonly #library: Library = loadLibrary();
  readonly module: Module = new this.#library.PKCS11();
  /** What `close` must undo, in the order in which it was done. */
  readonly #undo: (() => void)[] = [];
  #slot: Buffer = Buffer.alloc(0);
  handle: Buffer = Buffer.alloc(0);
  model = "";

  constant(name: string): number {
    return this.#library[name] as number;
  }

  open(address: TokenAddress, pin: string): void {
    this.#initialize(address.module);
    this.#slot = this.#findSlot(address);
    const { flags, model } = this.module.C_GetTokenInfo(this.#slot);
    this.model = model;
    if (flags & this.constant("CKF_USER_PIN_LOCKED")) throw lockedPin();
    if (flags & this.constant("CKF_USER_PIN_FINAL_TRY")) {
      throw new Failure("the token's PIN is on its last try", "Log in with the HSM's own tools first.");
    }
    // Some versions of CloudHSM refuse a read-only session.
    this.handle = orUndefined(() => this.#openSession(0)) ?? this.#openSession(this.constant("CKF_RW_SESSION"));
    this.#undo.push(() => this.module.C_CloseSession(this.handle));
    this.#logIn(pin);
  }

  /** Only commands write. */
  writing(work: (handle: Buffer) => void): void {
    const handle = this.#openSession(this.constant("CKF_RW_SESSION"));
    try {
      work(handle);
    } finally {
      orUndefined(() => this.module.C_CloseSession(handle));
    }
  }

  /** A device may have few sessions, and keep a lost one for a long time. */
  close(): void {
    for (const undo of this.#undo.splice(0).reverse()) orUndefined(undo);
  }

  #openSession(flags: number): Buffer {
    return this.module.C_OpenSession(this.#slot, this.constant("CKF_SERIAL_SESSION") | flags);
  }

  #initialize(path: string): void {
    try {
      this.module.load(path);
    } catch {
      throw new Failure(`the PKCS#11 module ${path} cannot be loaded`, "Correct module-path in the URI.");
    }
    try {
      // p11-kit demands this flag. A module that has no locks refuses it, and this process needs none.
      this.module.C_Initialize({ flags: this.constant("CKF_OS_LOCKING_OK") });
    } catch (error) {
      if (moduleErrorCode(error) !== "CKR_CANT_LOCK") throw error;
      this.module.C_Initialize();
    }
    this.#undo.push(() => this.module.C_Finalize());
  }

  #findSlot(address: TokenAddress): Buffer {
    const [found, other] = this.module.C_GetSlotList(true).filter((slot) => this.#isAt(address, slot));
    if (!found)
      throw new Failure(
        "the PKCS#11 token is not present",
        "Check the HSM and `token=` in the URI. A new token must first be made with the vendor's tool.",
      );
    if (other) throw new Failure("several PKCS#11 tokens match the URI", "Add the token's serial to it.");
    return found;
  }

  #isAt(address: TokenAddress, slot: Buffer): boolean {
    // Another slot's token may be broken.
    const info = orUndefined(() => this.module.C_GetTokenInfo(slot));
    if (!info) return false;
    const wanted: [string | undefined, string][] = [
      [address.token, info.label],
      [address.serial, info.serialNumber],
      [address.manufacturer, info.manufacturerID],
      [address.model, info.model],
      [address.slotId, String(slot.length === 8 ? slot.readBigUInt64LE() : slot.readUInt32LE())],
    ];
    // The standard pads with spaces, and some modules with NULs.
    return wanted.every(([value, padded]) => value === undefined || value === padded.split("\0")[0]?.trimEnd());
  }

  #logIn(pin: string): void {
    try {
      this.module.C_Login(this.handle, this.constant("CKU_USER"), pin);
      this.#undo.push(() => this.module.C_Logout(this.handle));
    } catch (error) {
      const code = moduleErrorCode(error);
      if (code === "CKR_USER_ALREADY_LOGGED_IN") return;
      if (code === "CKR_PIN_LOCKED") throw lockedPin();
      // A YubiHSM calls a password of the wrong length a bad argument.
      if (!/^CKR_(PIN_(?!EXPIRED)|ARGUMENTS_BAD)/.test(code ?? "")) throw error;
      throw new PinFailure("the token refused the PIN", "Correct the pin-source file. The PIN is not tried again.");
    }
  }
}
