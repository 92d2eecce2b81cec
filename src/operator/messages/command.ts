import { type Command, Option } from "commander";
import { draftApproved } from "../../messages/draft.js";
import { print, printEach, printToStderr } from "../../shared/command/terminal.js";
import { Failure } from "../../shared/failure.js";
import type { SendingGroup } from "../../shared/routes.js";
import { MAX_MESSAGE_FILE_BYTES } from "../../signer/config/load/message-file.js";
import { locateConfig } from "../../signer/config/locate.js";
import { loadJudge, type Verdict } from "./judge.js";
import { layOut } from "./layout.js";
import { readSamples, type Sample } from "./read-samples.js";

const GROUPS: SendingGroup[] = ["reply", "push", "multicast", "broadcast"];
const SAMPLES_HELP =
  "files with a message, a list of them or a call's body, whole or on each line; - is standard input";

function warn(warnings: string[]): void {
  printToStderr(...warnings.map((warning) => `warning: ${warning}.`));
}

function listGroups(samples: Sample[]): SendingGroup[] {
  return GROUPS.filter((group) => samples.some((sample) => sample.group === group));
}

async function draft(paths: string[]): Promise<void> {
  const samples = await readSamples(paths);
  const { messages, warnings } = draftApproved(samples.flatMap(({ body }) => body.messages));
  const groups = listGroups(samples);
  if (groups.length > 1) {
    warnings.push(`the samples mix ${groups.join(" and ")}. To draft one group, pick its lines with grep`);
  }
  warn(warnings);
  const file = layOut(messages);
  if (messages.length === 0) throw new Failure("no sample can be approved", "Write the file by hand.");
  if (Buffer.byteLength(file) >= MAX_MESSAGE_FILE_BYTES) {
    throw new Failure(
      `the draft would be over the ${MAX_MESSAGE_FILE_BYTES / 1024} KiB that a file may have`,
      "Draft fewer kinds of message at once. Leave out free text, and hold it to gateway.links and gateway.contacts.",
    );
  }
  print(...file.split("\n"));
  printToStderr(`Samples: ${samples.length}. Messages: ${messages.length}. Read each before you approve it.`);
}

function describeVerdict(verdict: Verdict): string {
  if (!verdict.ok) return `${verdict.verdict} at ${verdict.place}. ${verdict.advice}`;
  const approval = verdict.files.length > 0 ? `, approved by ${verdict.files.join(" and ")}` : "";
  return `passes${approval}${verdict.changesName ? ", with a name made harmless" : ""}`;
}

async function test(paths: string[], options: { client: string; as: SendingGroup }, command: Command): Promise<void> {
  const { judge, warnings } = await loadJudge(locateConfig(command).config, options.client, options.as);
  const samples = await readSamples(paths);
  const others = listGroups(samples).filter((group) => group !== options.as);
  if (others.length > 0) warnings.push(`the samples of ${others.join(" and ")} are judged as ${options.as} too`);
  warn(warnings);

  const results = samples.map(({ source, body }) => ({ source, verdict: judge(body) }));
  await printEach(results, ({ source, verdict }) => `${source}: ${describeVerdict(verdict)}`);
  const refused = results.filter(({ verdict }) => !verdict.ok).length;
  if (refused > 0) {
    throw new Failure(`${refused} of ${results.length} samples would be refused`, "Mend the rules, or the messages.");
  }
  print(`Passed: ${results.length}. Refused: 0.`);
}

export function register(program: Command): void {
  const messages = program.command("messages").description("write and try approved messages; needs no key");
  messages
    .command("draft")
    .description("print approved messages that cover these samples, for a person to review")
    .argument("<samples...>", SAMPLES_HELP)
    .action(draft);
  messages
    .command("test")
    .description("give the gateway's verdict on each sample, as if no rule were on trial; exit 1 for a refusal")
    .argument("<samples...>", SAMPLES_HELP)
    .requiredOption("--client <name>", "the client whose rules apply")
    .addOption(new Option("--as <group>", "how the bot sends them").choices(GROUPS).makeOptionMandatory())
    .action(test);
}
