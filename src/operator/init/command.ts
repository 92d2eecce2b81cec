import { join, resolve } from "node:path";
import type { Command } from "commander";
import { print, printJson, repeated, shellWord } from "../../shared/command/terminal.js";
import { addChangingCommand, describeAuthor } from "../command.js";
import { init } from "./init.js";

interface Options {
  host?: string[];
  listen: string;
  ops?: string;
  auditDir: string;
  seal?: string;
}

export function register(program: Command): void {
  addChangingCommand(program, "init", "make a configuration, a CA, a server certificate and a seal key")
    .argument("<dir>")
    .option("--host <name>", "a name or address that bots connect to; repeatable (default: localhost)", repeated)
    .option("--listen <address>", "where to listen", "127.0.0.1:8443")
    .option("--ops <address>", "where to serve health and metrics")
    .option("--audit-dir <dir>", "where the audit log goes, relative to <dir>", "audit")
    .action(async (folder: string, _: unknown, command: Command) => {
      const { host: hosts = ["localhost", "127.0.0.1", "::1"], ...options } = command.optsWithGlobals<Options>();
      const { config, sealFile } = await init(folder, {
        ...options,
        seal: options.seal || undefined,
        hosts,
        author: describeAuthor(command),
      });
      const checkpointKey = join(folder, "checkpoint.pub");
      if (command.opts().json) return printJson({ config, sealFile, checkpointKey, hosts, listen: options.listen });
      print(
        `Made ${config}, a CA, and a server certificate for ${hosts.join(", ")}.`,
        `Made the seal key ${sealFile}. Back it up separately. Without it, the keys cannot be decrypted.`,
        `Made ${checkpointKey}. Give it to your auditors.`,
        `The signer will listen on ${options.listen}; \`listen\` in signer.yaml changes that.`,
        "",
        "Next, with the channel ID from LINE's console:",
        `  export LINE_SIGNER_CONFIG=${shellWord(resolve(config))}`,
        "  line-signer channel add NAME --id CHANNEL_ID",
      );
    });
}
