/** `audit recipients`. Each form is printed line by line, since it may name a million customers. */
import type { Command } from "commander";
import { print, printEach, printToStderr } from "../../shared/command/terminal.js";
import { BYTE_ORDER_MARK, CSV_LINE_END, csvLine } from "../output/csv.js";
import { describeGap, describeOtherNames, describeScope, describeSpan } from "../output/text.js";
import type { Contact } from "../queries/contacts.js";
import { idKind } from "../queries/ids.js";
import { EVERYONE, findRecipients, type Recipients, type RecipientsFilter, UNKNOWN } from "../queries/recipients.js";
import { joinSpans, toIso } from "../read/period.js";
import { failOnGaps, findAuditSource, unknownName } from "./options.js";
import { when, zoneName } from "./period.js";

type Options = RecipientsFilter & { json?: boolean; csv?: boolean };

const CSV_COLUMNS = [
  "id",
  "kind",
  "action",
  "count",
  "first",
  "last",
  "timeZone",
  "hosts",
  "approved",
  "note",
  "channel",
];

const ACTIONS: Record<Contact["action"], string> = {
  wrote: "wrote to ",
  read: "read from",
  looked_up: "looked up",
  other: "named    ",
};

const rowKind = (id: string): string => (id === EVERYONE || id === UNKNOWN ? id : idKind(id));

function describeHolders({ holders }: Recipients): string[] {
  const lines = holders.map((holder) => `- ${holder.address}, for ${holder.channel}, ${describeSpan(holder)}`);
  return ["Check that each of these is your gateway. They held a token:", ...(lines.length > 0 ? lines : ["- nobody"])];
}

async function printAsJson(found: Recipients, { client, channel }: Options): Promise<void> {
  const { contacts, isKnown: _, ...rest } = found;
  const unrecorded = found.gaps.filter(({ kind }) => kind === "unrecorded");
  const summary = {
    client,
    channel,
    ...rest,
    // A time that has a token's holder in it stands in both lists, since only a gap has room for the address.
    gaps: found.gaps.filter(({ kind, address }) => kind !== "unrecorded" || address),
    unrecorded: joinSpans(unrecorded.map(({ from, to }) => ({ from, to }))),
    complete: found.gaps.length === 0,
    everyone: contacts.has(EVERYONE),
  };
  print(`${JSON.stringify(summary).slice(0, -1)},"recipients":[`);
  let separator = "";
  await printEach(contacts, ({ id, action, count, first, last, hosts, approved, channel }) => {
    const row = {
      id,
      kind: rowKind(id),
      action,
      count,
      first: toIso(first),
      last: toIso(last),
      hosts,
      approved,
      channel,
    };
    const line = separator + JSON.stringify(row);
    separator = ",";
    return line;
  });
  print("]}");
}

async function printAsCsv(found: Recipients, { client }: Options): Promise<void> {
  // Whoever warns the customers takes each row for one, so what is for the reader alone goes beside the sheet.
  printToStderr(
    ...describeScope({ ...found, gaps: [] }, "now"),
    ...describeOtherNames(client, found),
    ...describeHolders(found),
  );
  // The sheet is passed on without the exit code, so it says itself what it lacks.
  const notes = found.gaps.map((gap) => {
    const row: Record<string, string> = { id: "INCOMPLETE", note: describeGap(gap) };
    return csvLine(CSV_COLUMNS.map((column) => row[column]));
  });
  await printEach([BYTE_ORDER_MARK + csvLine(CSV_COLUMNS), ...notes], String, CSV_LINE_END);
  const zone = zoneName() ?? "UTC";
  const toLine = ({ id, action, count, first, last, hosts, approved, channel }: Contact): string => {
    const from = when(first);
    const to = last === first ? from : when(last);
    return csvLine([id, rowKind(id), action, count, from, to, zone, hosts.join(" "), approved.join(" "), "", channel]);
  };
  await printEach(found.contacts, toLine, CSV_LINE_END);
}

function describeContact({ id, action, count, first, last, hosts, approved, channel }: Contact): string {
  const times = count === 1 ? `at ${when(first)}` : `${count} times, ${when(first)} to ${when(last)}`;
  const links = hosts.length > 0 ? `; links: ${hosts.join(", ")}` : "";
  const files = approved.length > 0 ? `; approved: ${approved.join(", ")}` : "";
  return `  ${ACTIONS[action]}  ${id.padEnd(33)}  ${times}${links}${files}; channel: ${channel}`;
}

async function printAsText(found: Recipients, { client }: Options): Promise<void> {
  const { contacts } = found;
  const named = contacts.size - [EVERYONE, UNKNOWN].filter((id) => contacts.has(id)).length;
  print(...describeScope(found, "now"), ...describeOtherNames(client, found), ...describeHolders(found));
  if (contacts.has(EVERYONE)) print("EVERYONE: a call, such as a broadcast, may have reached any customer.");
  if (contacts.has(UNKNOWN)) print("UNKNOWN: some calls name nobody, and the log has no webhook that leads to them.");
  print(
    `Users, groups and rooms that the log names: ${named}. What ${client} did:${contacts.size > 0 ? "" : " nothing"}`,
  );
  await printEach(contacts, describeContact);
}

export async function recipients(given: string[], options: Options, command: Command): Promise<void> {
  const found = findRecipients(await findAuditSource(given, command), options, Date.now());
  const mayBeHidden = found.gaps.some(({ kind }) => kind === "audit");
  if (!found.isKnown && !mayBeHidden) throw unknownName("client", options.client);
  if (options.json) await printAsJson(found, options);
  else if (options.csv) await printAsCsv(found, options);
  else await printAsText(found, options);
  failOnGaps(found.gaps);
}
