/** A running signer whose `tls.clientCa` and `tls.crl` a test replaces again and again. */

import { check } from "../../src/operator/check/check.js";
import { toFailures } from "../../src/shared/failure.js";
import { caller, outcomeOf } from "./https.js";
import { botWith, fileOf, type Holder } from "./openssl.js";
import { serve, setUp } from "./site.js";

type Content = string | Buffer;

/** What `check` says, as text. */
export function checkOf(site: { config: string }) {
  const text = (failures) => failures.map(({ message, hint }) => `${message} | ${hint}`).join("\n");
  return check(site, false).then(
    ({ snapshot, warnings }) => ({ problems: "", warnings: text(warnings), trust: snapshot.tls.review.description }),
    (error) => ({ problems: text(toFailures(error)), warnings: "", trust: [] }),
  );
}

export async function corporateSigner() {
  const site = await setUp(({ clients }) => {
    clients.bot = { identity: { dns: "bot" }, channels: ["shop"], rateLimit: "100000/1s" };
  });
  const signer = await serve(site);
  const connect = (...chain: Holder[]) => caller(signer.url, botWith(chain, site.bot.caFile));
  return {
    site,
    signer,
    connect,
    /** On a new connection. */
    ask: (...chain: Holder[]) => outcomeOf(connect(...chain).assertion()),
    /** Each CA and each CRL content gets a new file. Gives what `check` says of them. */
    async trust(cas: (Holder | Content)[], crls?: Content[]) {
      const clientCa = cas.map((ca) => (ca instanceof Object && "certFile" in ca ? ca.certFile : fileOf(ca)));
      site.edit(({ tls }) => Object.assign(tls, { clientCa, crl: crls?.map((crl) => fileOf(crl)) }));
      await site.caughtUp();
      return checkOf(site);
    },
  };
}

export type Corporate = Awaited<ReturnType<typeof corporateSigner>>;
