import { fileURLToPath } from "node:url";
import { type RunOptions, run } from "./process.js";

export const CHECKOUT = fileURLToPath(new URL("../..", import.meta.url));

/** Runs a command that must succeed, and gives its standard output. */
export async function must([program = "", ...args]: string[], options?: RunOptions) {
  const { code, stdout, stderr } = await run(program, args, options);
  if (code !== 0) throw new Error(`${[program, ...args].join(" ")} ended with ${code}:\n${stdout}${stderr}`);
  return stdout;
}

/** Without what `npm run` exports, which would point an inner npm at the checkout. */
const EXPORTED = Object.keys(process.env).filter((name) =>
  /^npm_(package_|config_(local_|global_)?prefix$)/.test(name),
);
export const OUTSIDE = ["env", ...EXPORTED.map((name) => `--unset=${name}`), "npm_config_prefer_offline=true"];

export const npm = (cwd: string, ...args: string[]) => must([...OUTSIDE, "npm", ...args], { cwd });
