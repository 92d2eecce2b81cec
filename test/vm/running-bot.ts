/** A host on which a bot runs with a long-lived token, before line-signer is installed. The simulator is api.line.me. */
import { authority, issue } from "../support/openssl.js";
import { CHANNEL_ID } from "../support/site.js";
import { bootGuest } from "./guest.js";
import { GUEST, SECRET } from "./site.js";

const LINE_URL = `https://${GUEST}`;

/** A command that calls one of the simulator's own routes. With no body, it is a GET. */
export const control = (route: string, body?: object) =>
  `curl -fsS --cacert /srv/line-ca.crt ${LINE_URL}/simulator/${route} ${body ? `--json '${JSON.stringify(body)}'` : ""}`;

export async function hostWithRunningBot() {
  const ca = authority("LINE's CA");
  const names = `subjectAltName=DNS:api.line.me,IP:${GUEST}`;
  const { certFile, keyFile } = issue("api.line.me", { issuer: ca, extensions: [names] });
  const guest = await bootGuest(undefined, {
    "srv/line-ca.crt": ca.certFile,
    "srv/line.crt": certFile,
    "srv/line.key": keyFile,
  });
  const variables = `LINE_SIGNER_LINE_URL=${LINE_URL} NODE_EXTRA_CA_CERTS=/srv/line-ca.crt`;
  await guest.ok(`ip address add ${GUEST}/32 dev lo; echo ${GUEST} api.line.me >> /etc/hosts
    chmod 644 /srv/line-ca.crt; systemctl set-environment ${variables}
    tar -C /srv -xzf /root/line-signer-*.tar.gz
    systemd-run --unit line node /srv/line-signer/dist/cli/main.js simulate --listen ${GUEST}:443 \\
      --tls-cert /srv/line.crt --tls-key /srv/line.key
    until ${control("channels", { id: CHANNEL_ID, secret: SECRET })}; do sleep 2; done`);
  const { token } = JSON.parse(await guest.ok(control("long-lived-tokens", { channelId: CHANNEL_ID })));
  await guest.ok(`printf '%s\\n' 'LINE_CHANNEL_ACCESS_TOKEN=${token}' LINE_CHANNEL_SECRET=${SECRET} > /etc/order-bot.env
    printf '%s\\n' [Service] DynamicUser=yes EnvironmentFile=/etc/order-bot.env 'ExecStart=node /srv/order-bot.mjs' \\
      > /etc/systemd/system/order-bot.service
    systemctl start order-bot`);
  return { guest, token, variables };
}
