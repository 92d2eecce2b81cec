/** The stand-in certificate, and `doctor --stand-in`. all.mjs says what a row holds. */
const CA = "operator/ca/stand-in.ts";
const CA_TESTS = "test/operator/stand-in";
const DOCTOR = "bot/doctor-stand-in.ts";
const DOCTOR_TESTS = "test/e2e/bot/doctor-stand-in";

export default [
  ["stand-in: name constraints", CA, "[onlyLineHosts(), ", "[", CA_TESTS, "another site"],
  ["stand-in: critical", CA, "id_ce_nameConstraints, true", "id_ce_nameConstraints, false", CA_TESTS, "are critical"],
  ["stand-in: subdomains", CA, "dNSName: `.", "dNSName: `none.", CA_TESTS, "a subdomain"],
  ["stand-in: IPv4", CA, '{ iPAddress: "0.0.0.0/0" },', "", CA_TESTS, "an IPv4 address"],
  ["stand-in: IPv6", CA, '{ iPAddress: "::/0" },', "", CA_TESTS, "an IPv6 address"],
  ["stand-in: servers only", CA, ", new x509.ExtendedKeyUsageExtension([SERVER_AUTH])", "", CA_TESTS, "a client"],
  ["stand-in: key's mode", "operator/ca/stand-in-command.ts", "(key), SECRET", "(key), PUBLIC", CA_TESTS, "four files"],
  [
    "stand-in: doctor's issuer",
    DOCTOR,
    "issuer.startsWith(STAND_IN_CA_TITLE)",
    "true",
    DOCTOR_TESTS,
    "a trusted server",
  ],
  ["stand-in: doctor's proxies", DOCTOR, "exemptions.every(", "exemptions.some(", DOCTOR_TESTS, "only one spelling"],
  ["stand-in: doctor verifies", DOCTOR, "ca !== undefined", "false", DOCTOR_TESTS, "another CA's"],
];
