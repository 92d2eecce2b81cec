/** What the audit log holds after the break-in. */

import type { Verdict } from "../auditor/read/verify.js";
import type { AuditRecord } from "../signer/log/format.js";
import type { Stage } from "./stage.js";

const SHOWN = ["assertion.issued", "request.refused"];
const FIELDS = ["client", "channel", "tokenExp", "reason"];

export async function showEvidence({ narrator, operator }: Stage, stolen: string): Promise<void> {
  narrator.heading("The audit log");
  const lines = (await operator.run("audit search --client order-bot --json")).trim().split("\n");
  const records = lines.map((line): AuditRecord => JSON.parse(line)).filter(({ event }) => SHOWN.includes(event));
  for (const record of records) {
    const fields = FIELDS.filter((name) => name in record).map((name) => `${name}=${record[name]}`);
    narrator.say(`    ${`#${record.seq}`.padEnd(4)}${record.event.padEnd(17)}${fields.join(" ")}`);
  }
  const [issued, refused] = SHOWN.map((name) => records.filter(({ event }) => event === name).length);
  narrator.outcome(`It holds ${issued} assertions and ${refused} refusals`, issued === 2 && refused === 2);

  const [receipt] = JSON.parse(await operator.run("audit trace --json", stolen)).receipts;
  narrator.outcome(`The stolen assertion was issued to ${receipt.client}`, receipt.client === "order-bot");

  const { ok, chains }: Verdict = JSON.parse(await operator.run("audit verify --public-key checkpoint.pub --json"));
  narrator.outcome(`The chain of ${chains[0]?.records} records is ${ok ? "intact" : "broken"}`, ok);
}
