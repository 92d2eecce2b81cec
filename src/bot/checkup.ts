/** How `doctor` notes and shows what it finds. */
import { SignerError } from "../client/internal.js";
import { print, printJson } from "../shared/command/terminal.js";
import { Failure } from "../shared/failure.js";

/** One step of the path from a bot to LINE. It is a field of the JSON output. */
type Link = "files" | "tls" | "identity" | "grant" | "clock" | "proxy" | "exchange" | "name" | "trust" | "token";

interface Finding {
  link: Link;
  result: "ok" | "warning" | "failed";
  detail: string;
  code?: string;
  hint?: string;
}

/** The link that an error belongs to, when it is not the one being tried. */
const LINK_BY_ERROR: Partial<Record<SignerError["code"], Link>> = {
  signer_unreachable: "tls",
  signer_untrusted: "tls",
  certificate_refused: "tls",
  channel_not_allowed: "grant",
  clock_skew: "clock",
};

/** Collects the findings, and shows each as it is made. */
export class Checkup {
  readonly findings: Finding[] = [];
  readonly #show: (finding: Finding) => void;

  constructor(show: (finding: Finding) => void) {
    this.#show = show;
  }

  /** With a hint, it is a warning. */
  note(link: Link, detail: string, hint?: string): void {
    this.#add({ link, result: hint ? "warning" : "ok", detail, hint });
  }

  /** A failure of the step is noted, and ends the checkup. */
  async step<Result>(link: Link, step: () => Result | Promise<Result>): Promise<Result> {
    try {
      return await step();
    } catch (error) {
      if (error instanceof Failure) this.#add({ link, result: "failed", detail: error.message, hint: error.hint });
      if (!(error instanceof SignerError)) throw error;
      const { code, hint } = error;
      const broken = LINK_BY_ERROR[code] ?? link;
      this.#add({ link: broken, result: "failed", detail: error.problem, code, hint });
      throw new Failure(`the ${broken} check failed: ${error.problem} [${code}]`, hint);
    }
  }

  #add(finding: Finding): void {
    this.findings.push(finding);
    this.#show(finding);
  }
}

function showFinding({ link, result, detail, hint }: Finding): void {
  print(`${result.padEnd(8)}${link.padEnd(10)}${detail}`);
  if (result === "warning") print(`${" ".repeat(18)}${hint}`);
}

/** Shows the findings of `checks` as they come, or else as JSON at the end. */
export async function runCheckup(
  json: boolean | undefined,
  checks: (checkup: Checkup) => Promise<void>,
): Promise<void> {
  const checkup = new Checkup(json ? () => {} : showFinding);
  try {
    await checks(checkup);
  } finally {
    const { findings } = checkup;
    if (json) printJson({ ok: findings.every(({ result }) => result !== "failed"), findings });
  }
}
