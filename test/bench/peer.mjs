/** The servers to compare with, on a signer's certificates and TLS settings: `node peer.mjs oidc|bare DIR CLIENTS`. */
import { constants, generateKeyPairSync } from "node:crypto";
import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import { join } from "node:path";

const [kind, dir, count] = process.argv.slice(2);
const read = (name) => readFileSync(join(dir, "tls", name));

async function oidc() {
  const { default: Provider } = await import("oidc-provider");
  const key = generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ format: "jwk" });
  const certificates = new WeakMap();
  const certificateOf = ({ socket }) => {
    if (!certificates.has(socket)) certificates.set(socket, socket.getPeerX509Certificate());
    return certificates.get(socket);
  };
  const clients = Array.from({ length: count }, (_, n) => ({
    client_id: `bot-${n}`,
    grant_types: ["client_credentials"],
    response_types: [],
    token_endpoint_auth_method: "tls_client_auth",
    tls_client_auth_san_dns: `bot-${n}.internal`,
  }));
  return new Provider("https://localhost", {
    clients,
    clientAuthMethods: ["tls_client_auth"],
    jwks: { keys: [key] },
    ttl: { ClientCredentials: 900 },
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      mTLS: {
        enabled: true,
        tlsClientAuth: true,
        getCertificate: certificateOf,
        certificateAuthorized: ({ socket }) => socket.authorized,
        certificateSubjectMatches: (context, _property, name) => certificateOf(context).checkHost(name) !== undefined,
      },
      resourceIndicators: {
        enabled: true,
        defaultResource: () => "https://api.line.me/",
        getResourceServerInfo: () => ({ scope: "", accessTokenFormat: "jwt", jwt: { sign: { alg: "RS256" } } }),
      },
    },
  }).callback();
}

const FIXED = JSON.stringify({ client_assertion: "eyJ".padEnd(800, "a") });
const bare = (request, response) => request.resume().on("end", () => response.end(FIXED));

const tls = {
  ...{ cert: read("server.crt"), key: read("server.key"), ca: read("ca.crt") },
  ...{ minVersion: "TLSv1.3", requestCert: true, secureOptions: constants.SSL_OP_NO_TICKET },
};
const server = createServer(tls, kind === "oidc" ? await oidc() : bare).listen(0, "127.0.0.1", () => {
  console.error(JSON.stringify({ url: `https://127.0.0.1:${server.address().port}`, msg: "listening" }));
});
