/** @peculiar/x509, with the polyfill that must load before it. `serve` never loads it. */
import "reflect-metadata";

export * from "@peculiar/x509";
