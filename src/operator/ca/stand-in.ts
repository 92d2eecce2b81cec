/** The certificate with which a gateway answers to LINE's names, and the CA that a bot trusts for it. */
import type { KeyObject, X509Certificate } from "node:crypto";
import { AsnConvert } from "@peculiar/asn1-schema";
import {
  GeneralName,
  GeneralSubtree,
  GeneralSubtrees,
  id_ce_nameConstraints,
  NameConstraints,
} from "@peculiar/asn1-x509";
import { LINE_HOSTS, STAND_IN_CA_TITLE } from "../../shared/stand-in.js";
import { SERVER_AUTH } from "../../signer/pki/certificates.js";
import { type Authority, createAuthority, generateTlsKey, issue, type Subject } from "./issuing.js";
import * as x509 from "./x509.js";

interface StandInCertificate {
  ca: X509Certificate;
  certificate: X509Certificate;
  key: KeyObject;
}

/** Long, since each renewal changes what every bot trusts. */
const LIFETIME_SECONDS = 5 * 365 * 86_400;

function subtrees(names: Partial<GeneralName>[]): GeneralSubtrees {
  return new GeneralSubtrees(names.map((name) => new GeneralSubtree({ base: new GeneralName(name) })));
}

/** A kind of name that the constraints leave out is unconstrained, and a permitted host includes its subdomains. */
function onlyLineHosts(): x509.Extension {
  const constraints = new NameConstraints({
    permittedSubtrees: subtrees([
      ...LINE_HOSTS.map((host) => ({ dNSName: host })),
      // Nobody can own the domain `invalid`.
      { rfc822Name: "invalid" },
      { uniformResourceIdentifier: "invalid" },
    ]),
    excludedSubtrees: subtrees([
      ...LINE_HOSTS.map((host) => ({ dNSName: `.${host}` })),
      { iPAddress: "0.0.0.0/0" },
      { iPAddress: "::/0" },
    ]),
  });
  return new x509.Extension(id_ce_nameConstraints, true, AsnConvert.serialize(constraints));
}

/** A CA that can certify only TLS servers with LINE's names. */
export function createStandInAuthority(now: number): Promise<Authority> {
  const limits = [onlyLineHosts(), new x509.ExtendedKeyUsageExtension([SERVER_AUTH])];
  return createAuthority(now, STAND_IN_CA_TITLE, limits);
}

/** The CA's key never leaves this function. That is the only guard in Java, which ignores a trusted CA's constraints. */
export async function createStandInCertificate(now: number): Promise<StandInCertificate> {
  const ca = await createStandInAuthority(now);
  const { privateKey, publicKey } = generateTlsKey();
  const subject: Subject = {
    usage: "server",
    title: "stand-in for LINE",
    names: LINE_HOSTS.map((host) => ({ type: "dns", value: host })),
  };
  const certificate = await issue(ca, subject, publicKey, LIFETIME_SECONDS, now);
  return { ca: ca.certificate, certificate, key: privateKey };
}
