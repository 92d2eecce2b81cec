/** The password and the TLS files for Redis. */
import { isIP } from "node:net";
import type { ConnectionOptions } from "node:tls";
import { parseCertificates, toBundle } from "../../../shared/encoding/chain.js";
import { tlsIdentity } from "../../../shared/encoding/tls-identity.js";
import type { RedisSettings } from "../schema.js";
import type { Loading } from "./loading.js";

export interface Redis {
  url: string;
  password: string | undefined;
  tls: ConnectionOptions | undefined;
}

async function loadIdentity(cert: string, key: string, { sources, keyring }: Loading): Promise<ConnectionOptions> {
  const certificates = parseCertificates(sources.read(cert), cert);
  return tlsIdentity(certificates, await keyring.privateKey(key, "tls-key"), { cert, key }).pem;
}

async function loadTls(
  { url, ca, cert, key, serverName }: RedisSettings,
  loading: Loading,
): Promise<ConnectionOptions> {
  const { sources, at } = loading;
  const host = new URL(url).hostname.replace(/^\[|\]$/g, "");
  return {
    // Stated, so that NODE_TLS_REJECT_UNAUTHORIZED cannot turn it off.
    rejectUnauthorized: true,
    ca: ca && toBundle(parseCertificates(sources.read(at(ca)), at(ca))),
    servername: serverName ?? (isIP(host) ? undefined : host),
    ...(cert && key && (await loadIdentity(at(cert), at(key), loading))),
  };
}

export function loadRedis(settings: RedisSettings, loading: Loading): Promise<Redis | undefined> {
  const { findings, keyring, sources, at } = loading;
  const { url, passwordFile } = settings;
  const open = async (): Promise<Redis> => ({
    url,
    password: passwordFile && keyring.password(at(passwordFile)),
    tls: new URL(url).protocol === "rediss:" ? await loadTls(settings, loading) : undefined,
  });
  return sources.orLastGood(["redis", JSON.stringify(settings)], () => findings.tryAt(["redis"], open));
}
