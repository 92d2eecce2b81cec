/** Renews many clients in one change. */
import { join } from "node:path";
import type { Location } from "../../signer/config/location.js";
import type { ClientSettings } from "../../signer/config/schema.js";
import { type Certificates, certificateExpiry, currentCertificates } from "../../signer/ops/in-use.js";
import { openAuthority } from "../ca/rotation.js";
import { readHostMemory, settingsInForce } from "../confirm/host.js";
import { editConfig } from "../edit/edit.js";
import { type Delivery, issueAndDeliver } from "./certificates.js";
import { decodeKeyOrigin } from "./key-origin.js";

interface FleetOrder {
  out: string;
  lifetime: number;
  /** Only the clients whose certificate ends within so many seconds. */
  within: number | undefined;
}

interface FleetRenewal {
  renewed: (Delivery & { name: string })[];
  leftOut: { name: string; why: string }[];
}

function whyLeftOut(client: ClientSettings, { latest }: Certificates, dueBy: number): string | undefined {
  const last = client.issued.at(-1);
  if (client.disabled) return "it is disabled";
  if (!last) return "the built-in CA has issued nothing for it, so renew it with your own PKI";
  if (decodeKeyOrigin(last) === "request") return "its key stays on its host, so renew it by name with --csr";
  if (decodeKeyOrigin(last) === "unknown") {
    return "version 0.1 did not note whether it was enrolled by CSR, so renew it by name once";
  }
  if (latest && certificateExpiry(latest) > dueBy)
    return "it has been renewed already, and the bot does not use that yet";
  return undefined;
}

export async function renewFleet(location: Location, { out, lifetime, within }: FleetOrder): Promise<FleetRenewal> {
  const host = await readHostMemory(location);
  const dueBy = within === undefined ? Infinity : Date.now() + within * 1000;
  return editConfig(location, async (edit) => {
    edit.requireSound(["clients"]);
    const ca = await openAuthority(edit);
    const { clients, revokedKeys } = settingsInForce(host, edit.settings);
    const revoked = new Set(revokedKeys);
    const result: FleetRenewal = { renewed: [], leftOut: [] };
    for (const [name, client] of clients) {
      const certificates = currentCertificates(client, host.usage.get(name), revoked);
      if ((certificates.endsAt ?? 0) > dueBy) continue;
      const why = whyLeftOut(client, certificates, dueBy);
      if (why) {
        result.leftOut.push({ name, why });
      } else {
        const order = { out: join(out, name), lifetime, csr: undefined };
        const delivery = await issueAndDeliver(edit, ca, { name, identity: client.identity }, order, revokedKeys);
        result.renewed.push({ name, ...delivery });
      }
    }
    return result;
  });
}
