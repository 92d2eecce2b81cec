import { existsSync } from "node:fs";
import type { Command } from "commander";
import { Failure } from "../../shared/failure.js";
import type { Location } from "./location.js";

/** From --config, LINE_SIGNER_CONFIG, or else signer.yaml in the current folder. A block needs no file. */
export function locateConfig(command: Command, { mayBeMissing = false }: { mayBeMissing?: boolean } = {}): Location {
  const { config, seal } = command.optsWithGlobals<Partial<Location>>();
  const file = config || "signer.yaml";
  if (!mayBeMissing && !existsSync(file)) {
    throw new Failure(
      `there is no configuration at ${file}`,
      "Name it with --config or LINE_SIGNER_CONFIG, or make one with `line-signer init DIR`.",
    );
  }
  return { config: file, seal: seal || undefined };
}
