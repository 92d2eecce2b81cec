/** Adds a client, and renews its certificate. */
import { formatDuration } from "../../shared/duration.js";
import { Failure } from "../../shared/failure.js";
import { serialPrefixes } from "../../signer/blocks/ids.js";
import { clientIdentity } from "../../signer/blocks/restrictions.js";
import type { Location } from "../../signer/config/location.js";
import type { ClientSettings } from "../../signer/config/schema.js";
import { endClientBlocks } from "../blocks/enabling.js";
import { openAuthority } from "../ca/rotation.js";
import { readHostMemory, settingsInForce } from "../confirm/host.js";
import { editConfig } from "../edit/edit.js";
import { requireApprovalsLoad } from "./approvals.js";
import { type CertificateOrder, type Delivery, issueAndDeliver } from "./certificates.js";
import { channelName } from "./changes.js";
import { type GatewayChanges, gatewayFields } from "./gateway-fields.js";
import { decodeKeyOrigin } from "./key-origin.js";

export interface NewClient extends GatewayChanges {
  identity: ClientSettings["identity"] | undefined;
  channels: string[];
  maxTokenTtl: number | undefined;
  rateLimit: string | undefined;
  from: string[] | undefined;
  webhooksOnly: boolean;
}

/** With no order, it registers the identity of a certificate from an outside PKI. */
export async function addClient(
  location: Location,
  name: string,
  client: NewClient,
  order: CertificateOrder | undefined,
): Promise<{ identity: ClientSettings["identity"]; delivery: Delivery | undefined; remarks: string[] }> {
  const host = await readHostMemory(location);
  return editConfig(location, async (edit) => {
    edit.requireNew("client", name);
    const { revokedKeys } = settingsInForce(host, edit.settings);
    const { identity = { kind: "dns", value: `${name}.internal` }, maxTokenTtl, rateLimit, from } = client;
    const channels = [...new Set(client.channels.map((each) => channelName(edit, each)))];
    if (!order && serialPrefixes(revokedKeys)(clientIdentity(identity))) {
      edit.remarks.push("a removed client had this identity. Check that your PKI has revoked its certificates.");
    }
    const gateway = gatewayFields(client);
    const entry = {
      identity: { [identity.kind]: identity.value },
      channels,
      assertions: client.webhooksOnly ? false : undefined,
      maxTokenTtl: maxTokenTtl === undefined ? undefined : formatDuration(maxTokenTtl),
      rateLimit,
      from,
      gateway: Object.values(gateway).some(Boolean) ? gateway : undefined,
    };
    edit.yaml.set(["clients", name], entry, ["identity", "channels", "from", "gateway"]);
    const ended = endClientBlocks(edit, host, name, identity);
    if (ended.length > 0) {
      edit.remarks.push("this identity was blocked when its client was removed. That block has ended.");
    }
    const added = (await edit.validate()).clients.get(name);
    if (added) await requireApprovalsLoad(edit, name, client, added);
    const delivery =
      order && (await issueAndDeliver(edit, await openAuthority(edit), { name, identity }, order, revokedKeys));
    return { identity, delivery };
  });
}

export async function renewClient(
  location: Location,
  name: string,
  order: CertificateOrder,
): Promise<Delivery & { remarks: string[] }> {
  const host = await readHostMemory(location);
  return editConfig(location, async (edit) => {
    const { identity, issued } = edit.client(name);
    const { clients, revokedKeys } = settingsInForce(host, edit.settings);
    if (clients.get(name)?.disabled) {
      throw new Failure(`the client "${name}" is disabled`, `Let it back in first: client enable ${name}`);
    }
    const last = issued.at(-1);
    if (!order.csr && last && decodeKeyOrigin(last) === "request") {
      edit.remarks.push(
        `"${name}" was enrolled by CSR, and this key was made here. With --csr, it stays on the bot's host.`,
      );
    }
    return issueAndDeliver(edit, await openAuthority(edit), { name, identity }, order, revokedKeys);
  });
}
