/** Shutting a client out, and letting it back in. */
import { type Edit, editConfig } from "../config/edit.js";
import type { Location } from "../config/load.js";
import { Failure } from "../failure.js";
import { keySha256 } from "../pki/certificates.js";
import { certificatesFor } from "./clients.js";
import { existing } from "./names.js";

const outsideKeys = (name: string): string =>
  `a certificate that your own PKI issued for "${name}" works whenever the client is enabled. Put a stolen one on ` +
  `a CRL, or run \`client revoke ${name} --key-sha256 HASH\` for each key that \`audit exposure\` lists.`;

/**
 * Revokes one key, named by a certificate or a hash. With neither it disables the client and revokes every key that
 * the built-in CA certified for it, so that letting the client back in does not let a thief back in too.
 */
export function revokeClient(
  location: Location,
  name: string,
  only: { certificate: { bytes: Buffer; name: string } } | { keySha256: string } | undefined,
): Promise<{ keys: string[]; remarks: string[] }> {
  const change = async (edit: Edit): Promise<{ keys: string[] }> => {
    const { identity, issued } = existing("client", edit.settings.clients, name);
    let keys = issued.map((each) => each.keySha256);
    if (!only) {
      edit.set(["clients", name, "disabled"], true);
      if (keys.length === 0) edit.remarks.push(outsideKeys(name));
    } else if ("keySha256" in only) {
      if (keys.length > 0 && !keys.includes(only.keySha256))
        edit.remarks.push(
          `the built-in CA certified no such key for "${name}". Check the hash with \`client list --json\`.`,
        );
      keys = [only.keySha256];
    } else {
      const { bytes, name: file } = only.certificate;
      const own = certificatesFor(identity, bytes, file);
      if (own.length === 0)
        throw new Failure(`${file} is not a certificate of "${name}"`, "Check the file and the client's name.");
      keys = own.map((each) => keySha256(each.publicKey));
    }
    keys = [...new Set(keys)];
    for (const key of keys) if (!edit.settings.revokedKeys.includes(key)) edit.append(["revokedKeys"], key);
    return { keys };
  };
  return editConfig(location, change, true);
}

/** Its revoked keys stay revoked. */
export function enableClient(location: Location, name: string): Promise<{ remarks: string[] }> {
  return editConfig(location, async (edit) => {
    const { issued } = existing("client", edit.settings.clients, name);
    edit.remove(["clients", name, "disabled"]);
    if (issued.length === 0) edit.remarks.push(outsideKeys(name));
    return {};
  });
}
