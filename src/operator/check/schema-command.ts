import type { Command } from "commander";
import { printJson } from "../../shared/command/terminal.js";
import { jsonSchema } from "./json-schema.js";

export function register(program: Command): void {
  program
    .command("schema")
    .description("print the JSON Schema of signer.yaml, with which an editor completes and checks it")
    .action(() => printJson(jsonSchema()));
}
