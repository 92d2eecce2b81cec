/** What `stand-in-cert` puts in a certificate, and by which `doctor` and the gateway know it. */
import { LINE_API_URL, LINE_DATA_URL } from "./protocol.js";

export const LINE_HOSTS: string[] = [LINE_API_URL, LINE_DATA_URL].map((url) => new URL(url).hostname);

/** The start of the CA's common name. */
export const STAND_IN_CA_TITLE = "line-signer stand-in CA";
