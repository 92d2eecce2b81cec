import { runHere } from "../../support/commands.js";
import type { siteAt } from "../../support/site.js";

/** The same site, with `run` in this process too. `spawn` runs the built command as a process of its own. */
export function withCommandsHere<Site extends ReturnType<typeof siteAt>>(site: Site) {
  return { ...site, run: (args: string[]) => runHere([...args, "--config", site.config]), spawn: site.run };
}
