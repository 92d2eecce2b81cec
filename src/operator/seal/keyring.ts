import { Keyring as SignerKeyring } from "../../signer/keys/keyring.js";
import { Seal } from "./seal.js";

/** The signer's keyring, with a seal that can also write. */
export class Keyring extends SignerKeyring {
  override seal(): Seal {
    return new Seal(super.seal().keys);
  }
}
