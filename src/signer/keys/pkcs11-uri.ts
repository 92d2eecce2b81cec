/** RFC 7512 URIs. No message repeats the URI, since someone may have put a PIN in it. */
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { Failure } from "../../shared/failure.js";

export interface TokenAddress {
  module: string;
  token?: string | undefined;
  serial?: string | undefined;
  manufacturer?: string | undefined;
  model?: string | undefined;
  slotId?: string | undefined;
}

export interface ObjectAddress {
  label?: string | undefined;
  /** Hex. */
  id?: string | undefined;
}

export interface Pkcs11Uri {
  token: TokenAddress;
  object: ObjectAddress;
  pinFile: string;
}

const PATH_ATTRIBUTES = ["token", "serial", "manufacturer", "model", "slot-id", "object", "id", "type"];
const QUERY_ATTRIBUTES = ["module-path", "pin-source"];
const FORM = "Write it as pkcs11:token=LABEL;object=LABEL?module-path=/path/to/module.so&pin-source=PIN-FILE";

/** To bytes, since an `id` need not be text. */
function percentDecode(value: string, name: string): Buffer {
  if (/%(?![0-9a-f]{2})/i.test(value)) throw new Failure(`the PKCS#11 URI has a bad % escape in ${name}`, FORM);
  // The split gives text and escaped bytes by turns.
  const pieces = value.split(/%([0-9a-f]{2})/i);
  return Buffer.concat(pieces.map((piece, index) => Buffer.from(piece, index % 2 === 0 ? "utf8" : "hex")));
}

function parseAttributes(text: string, separator: string, known: string[]): [string, Buffer][] {
  const pairs = text.split(separator).filter((pair) => pair !== "");
  return pairs.map((pair) => {
    const [, name = "", value = ""] = /^([a-z-]{1,30})=(.*)$/s.exec(pair) ?? [];
    if (name === "pin-value") {
      throw new Failure("the PKCS#11 URI holds a PIN", "Put the PIN in a file, and name that with pin-source.");
    }
    if (!known.includes(name)) throw new Failure(`the PKCS#11 URI has an unsupported attribute ${name}`.trim(), FORM);
    return [name, percentDecode(value, name)];
  });
}

function required(name: string, value: string | undefined): string {
  if (!value) throw new Failure(`the PKCS#11 URI lacks ${name}`, FORM);
  return value;
}

function resolvePinSource(source: string, base: string): string {
  try {
    return source.startsWith("file://") ? fileURLToPath(source) : resolve(base, source.replace(/^file:/, ""));
  } catch {
    throw new Failure("the PKCS#11 URI's pin-source is not a local file", FORM);
  }
}

/** Relative paths in the URI start from `base`. */
export function parsePkcs11Uri(uri: string, base: string): Pkcs11Uri {
  const parts = /^pkcs11:([^?]*)(?:\?(.*))?$/s.exec(uri);
  if (!parts) throw new Failure("not a PKCS#11 URI", FORM);
  const pairs = [
    ...parseAttributes(parts[1] ?? "", ";", PATH_ATTRIBUTES),
    ...parseAttributes(parts[2] ?? "", "&", QUERY_ATTRIBUTES),
  ];
  const found = new Map(pairs);
  if (found.size < pairs.length) throw new Failure("the PKCS#11 URI repeats an attribute", FORM);
  const text = (name: string): string | undefined => found.get(name)?.toString();
  const object = { label: text("object"), id: found.get("id")?.toString("hex") };
  required("token", text("token") ?? text("serial") ?? text("slot-id"));
  required("object", object.label ?? object.id);
  return {
    token: {
      module: resolve(base, required("module-path", text("module-path"))),
      token: text("token"),
      serial: text("serial"),
      manufacturer: text("manufacturer"),
      model: text("model"),
      slotId: text("slot-id"),
    },
    object,
    pinFile: resolvePinSource(required("pin-source", text("pin-source")), base),
  };
}
