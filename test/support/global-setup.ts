import { generateKeyPairSync } from "node:crypto";
import type { TestProject } from "vitest/node";

declare module "vitest" {
  interface ProvidedContext {
    signingKeyPem: string;
  }
}

/** Making an RSA key takes longer than all the rest of a site's set-up, so the sites of one run share one. */
export default function setup(project: TestProject) {
  const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  project.provide("signingKeyPem", privateKey.export({ format: "pem", type: "pkcs8" }).toString());
}
