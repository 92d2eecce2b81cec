/** `audit recipients`. Each form is printed line by line, since it may name a million customers. */
import type { Command } from "commander";
import { print, printEach, printToStderr } from "../../shared/command/terminal.js";
import { Failure } from "../../shared/failure.js";
import { BYTE_ORDER_MARK, CSV_LINE_END, csvCell, csvLine } from "../output/csv.js";
import { describeCoverage, describeGap, describeSpan } from "../output/text.js";
import type { Contact } from "../queries/contacts.js";
import { EVERYONE, type Recipients, recipientsOf, UNKNOWN } from "../queries/recipients.js";
import { isoOf } from "../queries/report.js";
import type { Period } from "../read/coverage.js";
import { toIso } from "../read/iso.js";
import { auditSourceOf, unknownName } from "./options.js";
import { when, zoneName } from "./period.js";

type Options = Period & { client: string; json?: boolean; csv?: boolean };

const KINDS: Record<string, string> = { U: "user", C: "group", R: "room" };

function kindOf(id: string): string {
  if (id === EVERYONE || id === UNKNOWN) return id;
  // A module channel puts the bot's own ID first.
  return id.length === 64 ? "phone" : (KINDS[id.charAt(id.startsWith("L") ? id.indexOf("-") + 1 : 0)] ?? "user");
}

/** Why the list may lack someone. */
function lacksOf({ gaps, unrecorded }: Recipients, client: string): Failure[] {
  const incomplete =
    "The list may lack customers. Name every log and archive. `audit exposure` shows who got assertions.";
  const noRecord = "Nothing says whom it reached then. Ask for another period, or warn every customer.";
  return [
    ...gaps.map((gap) => new Failure(describeGap(gap), incomplete)),
    ...unrecorded.map((span) => new Failure(`"${client}" had no gateway.record ${describeSpan(span)}`, noRecord)),
  ];
}

async function printAsJson(
  { contacts, isKnown: _, ...rest }: Recipients,
  head: object,
  complete: boolean,
): Promise<void> {
  const summary = { ...head, ...rest, complete, everyone: contacts.has(EVERYONE) };
  print(`${JSON.stringify(summary).slice(0, -1)},"recipients":[`);
  let separator = "";
  const listText = (list: string[]): string => (list.length > 0 ? JSON.stringify(list) : "[]");
  await printEach(contacts, ({ id, action, count, first, last, hosts, approved }) => {
    const times = `"first":"${toIso(first)}","last":"${toIso(last)}"`;
    const content = `"hosts":${listText(hosts)},"approved":${listText(approved)}`;
    const line = `${separator}{"id":${JSON.stringify(id)},"kind":"${kindOf(id)}","action":"${action}","count":${count},${times},${content}}`;
    separator = ",";
    return line;
  });
  print("]}");
}

function timesOf({ first, last }: Contact): [string, string] {
  const from = when(first);
  return [from, last === first ? from : when(last)];
}

async function printAsCsv({ contacts }: Recipients, lacks: Failure[]): Promise<void> {
  const heading = csvLine(["id", "kind", "action", "count", "first", "last", "timeZone", "hosts", "approved", "note"]);
  // The sheet is passed on without the exit code, so it says itself what it lacks.
  const notes = lacks.map(({ message }) => csvLine(["INCOMPLETE", ...Array(8).fill(""), message]));
  await printEach([BYTE_ORDER_MARK + heading, ...notes], String, CSV_LINE_END);
  const zone = zoneName() ?? "UTC";
  const lineOf = (contact: Contact): string => {
    const { id, action, count, hosts, approved } = contact;
    const [first, last] = timesOf(contact);
    // Only the cells that come from the log need a look.
    const own = `"${kindOf(id)}","${action}","${count}","${first}","${last}","${zone}"`;
    return `${csvCell(id)},${own},${csvCell(hosts.join(" "))},${csvCell(approved.join(" "))},""`;
  };
  await printEach(contacts, lineOf, CSV_LINE_END);
}

const ACTIONS: Record<Contact["action"], string> = {
  wrote: "wrote to ",
  read: "read from",
  looked_up: "looked up",
  other: "named    ",
};

async function printAsText({ contacts, replicas }: Recipients, client: string): Promise<void> {
  const named = contacts.size - [EVERYONE, UNKNOWN].filter((id) => contacts.has(id)).length;
  print(
    "Check that no replica is missing. These logs were read:",
    ...replicas.map(({ folder, ends }) => `- ${folder}, until ${when(ends)}`),
  );
  if (contacts.has(EVERYONE)) print("EVERYONE: a call, such as a broadcast, may have reached any customer.");
  if (contacts.has(UNKNOWN)) print("UNKNOWN: some calls name nobody, and the log has no webhook that leads to them.");
  print(
    `Users, groups and rooms that the log names: ${named}. What ${client} did:${contacts.size > 0 ? "" : " nothing"}`,
  );
  await printEach(contacts, (contact) => {
    const { id, action, count, hosts, approved } = contact;
    const [first, last] = timesOf(contact);
    const links = hosts.length > 0 ? `; links: ${hosts.join(", ")}` : "";
    const files = approved.length > 0 ? `; approved: ${approved.join(", ")}` : "";
    const times = count === 1 ? `at ${first}` : `${count} times, ${first} to ${last}`;
    return `  ${ACTIONS[action]}  ${id.padEnd(33)}  ${times}${links}${files}`;
  });
}

export async function recipients(given: string[], options: Options, command: Command): Promise<void> {
  const { client } = options;
  const found = recipientsOf(await auditSourceOf(given, command), client, options);
  if (!found.isKnown && found.gaps.length === 0) throw unknownName("client", client);
  const period = { since: isoOf(options.since), until: isoOf(options.until) };
  const lacks = lacksOf(found, client);
  if ((options.json || options.csv) && (options.since ?? Infinity) < Date.parse(found.logBegins ?? "")) {
    printToStderr(`warning: the log says nothing of the time before ${when(found.logBegins)}`);
  }
  if (options.json) {
    await printAsJson(found, { client, ...period }, lacks.length === 0);
  } else if (options.csv) {
    await printAsCsv(found, lacks);
  } else {
    print(...describeCoverage({ ...period, logBegins: found.logBegins, gaps: [] }));
    print(...lacks.map(({ message }) => `INCOMPLETE: ${message}`));
    await printAsText(found, client);
  }
  if (lacks.length > 0) throw new AggregateError(lacks);
}
