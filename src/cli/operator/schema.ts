import type { Command } from "commander";
import { jsonSchema } from "../../signer/config/json-schema.js";
import { printJson } from "../terminal.js";

export function register(program: Command): void {
  program
    .command("schema")
    .description("print the JSON Schema of signer.yaml, with which an editor completes and checks it")
    .action(() => printJson(jsonSchema()));
}
