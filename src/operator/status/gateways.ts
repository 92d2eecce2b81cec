/** The gateways that send nothing because they are too old, for `status` and for the command that stops them. */
import type { GatewayStatus } from "../../signer/ops/status-format.js";

export const isStopped = ({ active, tooOldFor }: GatewayStatus): boolean => active && tooOldFor.length > 0;

export function describeStopped({ client, address, version, tooOldFor }: GatewayStatus): string {
  return (
    `the gateway of "${client}" at ${address} (version ${version}) is too old for ${tooOldFor.join(", ")}, ` +
    "so it STOPS all its bot's calls. Upgrade line-signer on its host, or take those rules away."
  );
}
