/** How long a key in an HSM may take. The health check needs these without loading the PKCS#11 code. */
import { Failure } from "../../shared/failure.js";

/** By operation. A network HSM's client may wait 20 seconds before it fails over. */
export const PATIENCE_MS = { sign: 2000, public: 10_000, destroy: 10_000, login: 60_000, generate: 120_000 } as const;

export const silent = (): Failure =>
  new Failure("the PKCS#11 token does not answer", "Check the HSM and the link to it.");
