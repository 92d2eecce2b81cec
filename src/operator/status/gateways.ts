/** The gateways that are too old for their client's rules, for `status` and for the command that sets those. */
import type { GatewayStatus } from "../../signer/ops/status-format.js";

export const isStopped = ({ active, tooOldFor }: GatewayStatus): boolean => active && tooOldFor.length > 0;

function describeOld(gateway: GatewayStatus): string {
  const { client, address, version, tooOldFor } = gateway;
  const which = `the gateway of "${client}" at ${address} (version ${version})`;
  if (!isStopped(gateway)) {
    return `${which} is too old for login, so it refuses those calls and passes the others. Upgrade line-signer on its host.`;
  }
  return (
    `${which} is too old for ${tooOldFor.join(", ")}, ` +
    "so it STOPS all its bot's calls. Upgrade line-signer on its host, or take those rules away."
  );
}

/** Those that send nothing come first. */
export function warnOfOldGateways(gateways: GatewayStatus[]): string[] {
  const withoutLogin = gateways.filter((gateway) => gateway.active && gateway.refusesLogin && !isStopped(gateway));
  return [...gateways.filter(isStopped), ...withoutLogin].map(describeOld);
}
