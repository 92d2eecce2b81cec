/**
 * The child process that talks to one PKCS#11 token. A vendor's module can block or crash in any call; here that
 * costs a process that the signer kills and starts anew, not its event loop or the threads of its audit log.
 */
import { randomBytes } from "node:crypto";
import { createRequire } from "node:module";
import { Failure } from "../failure.js";
import type { ObjectAddress, TokenAddress } from "./pkcs11-uri.js";

export type TokenRequest =
  | { op: "login"; token: TokenAddress; pin: string }
  | { op: "public" | "generate" | "destroy"; object: ObjectAddress }
  | { op: "sign"; object: ObjectAddress; data: string };

/** `key` is a fault of one object, `pin` one that must not be retried, and `token` one that a new session may mend. */
export type TokenReply = { value: string } | { fault: "key" | "pin" | "token"; cause: string; hint: string };

type Attribute = { type: number; value?: unknown };
type TokenInfo = { label: string; serialNumber: string; manufacturerID: string; model: string; flags: number };

/** The part of pkcs11js in use, declared here so that the project compiles without that optional package. */
interface Module {
  load(path: string): void;
  C_Initialize(): void;
  C_GetSlotList(tokenPresent: boolean): Buffer[];
  C_GetTokenInfo(slot: Buffer): TokenInfo;
  C_OpenSession(slot: Buffer, flags: number): Buffer;
  C_Login(session: Buffer, user: number, pin: string): void;
  C_FindObjectsInit(session: Buffer, template: Attribute[]): void;
  C_FindObjects(session: Buffer, most: number): Buffer[];
  C_FindObjectsFinal(session: Buffer): void;
  C_GetAttributeValue(session: Buffer, object: Buffer, template: Attribute[]): { value: Buffer }[];
  C_GenerateKeyPair(session: Buffer, how: { mechanism: number }, publicKey: Attribute[], privateKey: Attribute[]): void;
  C_DestroyObject(session: Buffer, object: Buffer): void;
  C_SignInit(session: Buffer, how: { mechanism: number }, key: Buffer): void;
  C_Sign(session: Buffer, data: Buffer, out: Buffer): Buffer;
}

class PinFailure extends Failure {}
class KeyFailure extends Failure {}

let library: { PKCS11: new () => Module } & Record<string, number>;
let p11: Module;
let slot: Buffer;
let session: Buffer;
const handles = new Map<string, Buffer>();

const constant = (name: string): number => library[name] as number;

const template = (values: Record<string, unknown>): Attribute[] =>
  Object.entries(values)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => ({ type: constant(`CKA_${name}`), value }));

function loadModule(path: string): void {
  try {
    library = createRequire(import.meta.url)("pkcs11js");
  } catch {
    throw new Failure(
      "the optional package pkcs11js is not installed",
      "Install again with python3, make and g++ present, or make the offline bundle with --pkcs11.",
    );
  }
  p11 = new library.PKCS11();
  try {
    p11.load(path);
  } catch {
    throw new Failure(`the PKCS#11 module ${path} cannot be loaded`, "Correct module-path in the URI.");
  }
  p11.C_Initialize();
}

function isAt(address: TokenAddress, candidate: Buffer): boolean {
  const info = p11.C_GetTokenInfo(candidate);
  const wanted: [string | undefined, string][] = [
    [address.token, info.label],
    [address.serial, info.serialNumber],
    [address.manufacturer, info.manufacturerID],
    [address.model, info.model],
    [address.slotId, String(candidate.length === 8 ? candidate.readBigUInt64LE() : candidate.readUInt32LE())],
  ];
  return wanted.every(([value, actual]) => value === undefined || value === actual.trimEnd());
}

function login(address: TokenAddress, pin: string): void {
  loadModule(address.module);
  const [found, other] = p11.C_GetSlotList(true).filter((candidate) => isAt(address, candidate));
  if (!found) throw new Failure("the PKCS#11 token is not present", "Check the HSM, and the token in the URI.");
  if (other) throw new Failure("several PKCS#11 tokens match the URI", "Add the token's serial to it.");
  slot = found;
  if (p11.C_GetTokenInfo(slot).flags & (constant("CKF_USER_PIN_FINAL_TRY") | constant("CKF_USER_PIN_LOCKED"))) {
    throw new Failure("the token's PIN is locked or on its last try", "Log in with the HSM's own tools first.");
  }
  session = p11.C_OpenSession(slot, constant("CKF_SERIAL_SESSION"));
  try {
    p11.C_Login(session, constant("CKU_USER"), pin);
  } catch (error) {
    if (!String(error).includes("CKR_PIN_")) throw error;
    throw new PinFailure("the token refused the PIN", "Correct the pin-source file. The PIN is not tried again.");
  }
}

function find(kind: "PRIVATE" | "PUBLIC", { label, id }: ObjectAddress): Buffer[] {
  const ID = id === undefined ? undefined : Buffer.from(id, "hex");
  p11.C_FindObjectsInit(session, template({ CLASS: constant(`CKO_${kind}_KEY`), LABEL: label, ID }));
  const found = p11.C_FindObjects(session, 2);
  p11.C_FindObjectsFinal(session);
  return found;
}

function attribute(object: Buffer, name: string): Buffer {
  return p11.C_GetAttributeValue(session, object, [{ type: constant(`CKA_${name}`) }])[0]?.value ?? Buffer.alloc(0);
}

function privateKey(object: ObjectAddress): Buffer {
  const [key, other] = find("PRIVATE", object);
  if (!key || other) {
    throw new KeyFailure(
      `the token has ${key ? "several" : "no"} private keys by that name`,
      "Correct object or id in the URI.",
    );
  }
  if (attribute(key, "EXTRACTABLE")[0] || !attribute(key, "SENSITIVE")[0]) {
    throw new KeyFailure(
      "the key can be extracted from its token",
      "Make one that cannot with `key generate --pkcs11`.",
    );
  }
  if (attribute(key, "KEY_TYPE").some((byte) => byte !== 0)) {
    throw new KeyFailure("the token's key is not an RSA key", "Make one with `key generate --pkcs11`.");
  }
  handles.set(JSON.stringify(object), key);
  return key;
}

const writableSession = (): Buffer =>
  p11.C_OpenSession(slot, constant("CKF_SERIAL_SESSION") | constant("CKF_RW_SESSION"));

function generate(object: ObjectAddress): void {
  if (find("PRIVATE", object).length + find("PUBLIC", object).length > 0) {
    throw new KeyFailure("the token already has a key by that name", "Choose another, or use `key import --pkcs11`.");
  }
  const both = { TOKEN: true, LABEL: object.label, ID: object.id ? Buffer.from(object.id, "hex") : randomBytes(16) };
  p11.C_GenerateKeyPair(
    writableSession(),
    { mechanism: constant("CKM_RSA_PKCS_KEY_PAIR_GEN") },
    template({ ...both, VERIFY: true, MODULUS_BITS: 2048, PUBLIC_EXPONENT: Buffer.from([1, 0, 1]) }),
    template({
      ...both,
      PRIVATE: true,
      SENSITIVE: true,
      EXTRACTABLE: false,
      SIGN: true,
      DECRYPT: false,
      UNWRAP: false,
    }),
  );
}

function perform(request: TokenRequest): string {
  switch (request.op) {
    case "login":
      login(request.token, request.pin);
      return "";
    case "generate":
      generate(request.object);
      return "";
    case "destroy":
      for (const key of [...find("PRIVATE", request.object), ...find("PUBLIC", request.object)]) {
        p11.C_DestroyObject(writableSession(), key);
      }
      return "";
    case "public": {
      const key = privateKey(request.object);
      return ["MODULUS", "PUBLIC_EXPONENT"].map((name) => attribute(key, name).toString("base64url")).join(".");
    }
    case "sign": {
      const key = handles.get(JSON.stringify(request.object)) ?? privateKey(request.object);
      p11.C_SignInit(session, { mechanism: constant("CKM_SHA256_RSA_PKCS") }, key);
      return p11.C_Sign(session, Buffer.from(request.data), Buffer.alloc(512)).toString("base64url");
    }
  }
}

function replyTo(request: TokenRequest): TokenReply {
  try {
    return { value: perform(request) };
  } catch (error) {
    if (!(error instanceof Failure)) {
      const code = /CKR_\w+/.exec(String(error))?.[0] ?? "an error";
      return { fault: "token", cause: `the PKCS#11 token answered ${code}`, hint: "Check the HSM and its own log." };
    }
    const fault = error instanceof PinFailure ? "pin" : error instanceof KeyFailure ? "key" : "token";
    return { fault, cause: error.message, hint: error.hint };
  }
}

process.on("message", (request: TokenRequest) => process.send?.(replyTo(request)));
// A signal to the whole process group must not take the key away while the signer drains. It ends with its parent.
// SIGUSR1 would open Node's inspector, and with it the logged-in session.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1"]) process.on(signal, () => {});
