/** @peculiar/x509, with the polyfill that must load before it. `serve` loads it only to read CRLs. */
import "reflect-metadata";

export * from "@peculiar/x509";
