/**
 * The child process that talks to one PKCS#11 token. A vendor's module can block or crash in any call; here that
 * costs a process that the signer ends and starts anew, not its event loop or the threads of its audit log.
 */

import { randomBytes } from "node:crypto";
import { keepInspectorClosed } from "../../shared/command/inspector.js";
import { Failure, orUndefined } from "../../shared/failure.js";
import { type Attribute, moduleErrorCode, PinFailure, Session } from "./pkcs11-session.js";
import type { ObjectAddress, TokenAddress } from "./pkcs11-uri.js";

export type KeyRequest =
  | { op: "public" | "generate" | "destroy"; object: ObjectAddress }
  | { op: "sign"; object: ObjectAddress; data: string };

export type TokenRequest = KeyRequest | { op: "login"; token: TokenAddress; pin: string };

/** `key` is a fault of one object, `pin` one that must not be retried, and `token` one that a new session may fix. */
export type TokenReply = { value: string } | { fault: "key" | "pin" | "token"; cause: string; hint: string };

class KeyFailure extends Failure {}

/** The return values that say something of one key, and nothing of the session. */
const KEY_ERROR = /^CKR_(KEY_(?!HANDLE)|MECHANISM_|ATTRIBUTE_|TEMPLATE_|ACTION_PROHIBITED|FUNCTION_REJECTED)/;
const MAKE_ONE = "Make a key with `key generate --pkcs11`.";

let session: Session;
/** Of the private keys that passed `checkPrivateKey`, by address. */
const handles = new Map<string, Buffer>();

/** `values` go by attribute names, without their prefix. */
function template(values: Record<string, unknown>): Attribute[] {
  const given = Object.entries(values).filter(([, value]) => value !== undefined);
  return given.map(([name, value]) => ({ type: session.constant(`CKA_${name}`), value }));
}

function findKeys(kind: "PRIVATE" | "PUBLIC", { label, id }: ObjectAddress): Buffer[] {
  const { module, handle } = session;
  const ID = id === undefined ? undefined : Buffer.from(id, "hex");
  module.C_FindObjectsInit(handle, template({ CLASS: session.constant(`CKO_${kind}_KEY`), LABEL: label, ID }));
  try {
    // Two are enough to tell that the name is not unique. A module may give fewer than it has at each call.
    const first = module.C_FindObjects(handle, 1);
    return first.length === 0 ? first : [...first, ...module.C_FindObjects(handle, 1)];
  } finally {
    module.C_FindObjectsFinal(handle);
  }
}

/** Empty if the object lacks it. */
function attribute(object: Buffer, name: string): Buffer {
  const wanted = [{ type: session.constant(`CKA_${name}`) }];
  try {
    return session.module.C_GetAttributeValue(session.handle, object, wanted)[0]?.value ?? Buffer.alloc(0);
  } catch (error) {
    if (moduleErrorCode(error) !== "CKR_ATTRIBUTE_TYPE_INVALID") throw error;
    return Buffer.alloc(0);
  }
}

/** Looks the key up anew, and refuses one that is not fit to sign for a channel. */
function checkPrivateKey(object: ObjectAddress): Buffer {
  handles.delete(JSON.stringify(object));
  const [key, other] = findKeys("PRIVATE", object);
  if (!key || other) {
    const cause = `the token has ${key ? "several" : "no"} private keys by that name`;
    throw new KeyFailure(cause, "Correct object or id in the URI.");
  }
  if (attribute(key, "EXTRACTABLE")[0] !== 0 || !attribute(key, "SENSITIVE")[0]) {
    throw new KeyFailure("the key can be extracted from its token", MAKE_ONE);
  }
  // CKK_RSA is zero, in a number of the platform's width.
  if (attribute(key, "KEY_TYPE").some((byte) => byte !== 0)) {
    throw new KeyFailure("the token's key is not an RSA key", MAKE_ONE);
  }
  if (attribute(key, "ALWAYS_AUTHENTICATE")[0]) {
    throw new KeyFailure("the token's key wants the PIN for each signature", MAKE_ONE);
  }
  handles.set(JSON.stringify(object), key);
  return key;
}

/** The modulus and the exponent in base64url, joined by a dot. The standard lets a private key lack its exponent. */
function publicNumbers(object: ObjectAddress): string {
  const readNumbers = (key: Buffer): Buffer[] => [attribute(key, "MODULUS"), attribute(key, "PUBLIC_EXPONENT")];
  const isWhole = (numbers: Buffer[]): boolean => numbers.every(({ length }) => length > 0);
  const own = readNumbers(checkPrivateKey(object));
  const numbers = isWhole(own) ? own : findKeys("PUBLIC", object).map(readNumbers).find(isWhole);
  if (!numbers) throw new KeyFailure("the token does not show the key's public half", MAKE_ONE);
  return numbers.map((number) => number.toString("base64url")).join(".");
}

function generate(object: ObjectAddress): void {
  if (findKeys("PRIVATE", object).length + findKeys("PUBLIC", object).length > 0) {
    throw new KeyFailure("the token already has a key by that name", "Choose another, or use `key import --pkcs11`.");
  }
  // A YubiHSM has IDs of two bytes, and chooses a free one by itself.
  const anyId = session.model.startsWith("YubiHSM") ? undefined : randomBytes(16);
  const both = { TOKEN: true, LABEL: object.label, ID: object.id ? Buffer.from(object.id, "hex") : anyId };
  // No CKA_VERIFY: tpm2-pkcs11 fails on it, and the signer verifies by itself.
  const publicTemplate = template({ ...both, MODULUS_BITS: 2048, PUBLIC_EXPONENT: Buffer.from([1, 0, 1]) });
  const uses = { SIGN: true, DECRYPT: false, UNWRAP: false };
  const privateTemplate = template({ ...both, ...uses, PRIVATE: true, SENSITIVE: true, EXTRACTABLE: false });
  const how = { mechanism: session.constant("CKM_RSA_PKCS_KEY_PAIR_GEN") };
  try {
    session.writing((handle) => session.module.C_GenerateKeyPair(handle, how, publicTemplate, privateTemplate));
  } catch (error) {
    // A module may fail after it has made the key.
    orUndefined(() => destroy(object));
    throw error;
  }
}

function destroy(object: ObjectAddress): void {
  // Where the two halves are one object, the second search finds nothing.
  for (const kind of ["PRIVATE", "PUBLIC"] as const) {
    for (const key of findKeys(kind, object)) session.writing((handle) => session.module.C_DestroyObject(handle, key));
  }
}

function sign(object: ObjectAddress, data: string): string {
  const { module, handle } = session;
  const key = handles.get(JSON.stringify(object)) ?? checkPrivateKey(object);
  module.C_SignInit(handle, { mechanism: session.constant("CKM_SHA256_RSA_PKCS") }, key);
  return module.C_Sign(handle, Buffer.from(data), Buffer.alloc(512)).toString("base64url");
}

function perform(request: TokenRequest): string {
  switch (request.op) {
    case "login":
      session = new Session();
      session.open(request.token, request.pin);
      return "";
    case "generate":
      generate(request.object);
      return "";
    case "destroy":
      destroy(request.object);
      return "";
    case "public":
      return publicNumbers(request.object);
    case "sign":
      return sign(request.object, request.data);
  }
}

function answer(request: TokenRequest): TokenReply {
  try {
    return { value: perform(request) };
  } catch (error) {
    if (error instanceof PinFailure) return { fault: "pin", cause: error.message, hint: error.hint };
    if (error instanceof KeyFailure) return { fault: "key", cause: error.message, hint: error.hint };
    if (error instanceof Failure) return { fault: "token", cause: error.message, hint: error.hint };
    const code = moduleErrorCode(error) ?? "an error";
    const cause = `the PKCS#11 token answered ${code}`;
    // A Luna lets its first password log in, and says this to the calls that follow.
    if (code === "CKR_PIN_EXPIRED") {
      return { fault: "pin", cause: "the token's PIN has expired", hint: "Change it in the HSM, and in its file." };
    }
    if (request.op !== "login" && KEY_ERROR.test(code)) {
      return { fault: "key", cause, hint: "This user must be allowed CKM_SHA256_RSA_PKCS with the key (CKA_SIGN)." };
    }
    return { fault: "token", cause, hint: "Check the HSM and its own log." };
  }
}

// A signal to the whole process group must not take the key away while the signer drains. It ends with its parent.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => {});
// Node keeps the parent's messages until there is a listener, so no PIN is used before this.
await keepInspectorClosed();

process.on("message", (request: TokenRequest) => process.send?.(answer(request), () => {}));
// The parent has let go, or has died.
process.on("disconnect", () => {
  session?.close();
  process.exit();
});
