/** Shows the settings at LINE that outlive the token that changed them. It only reads. */
import { type Command, InvalidArgumentError, Option } from "commander";
import type { SignerClient } from "../client/index.js";
import { badLineReply, callLine, type Line, type LineReply, lineRefused } from "../client/internal.js";
import { print, printJson } from "../shared/command/terminal.js";
import { Failure } from "../shared/failure.js";
import { daysOption, fetchDeliveries, printDeliveries } from "./deliveries.js";
import { type BotFlags, botCommand, requiredChannel, withClient } from "./flags.js";

type Flags = BotFlags & { expectWebhook?: string; deliveries?: number };

interface Inspection {
  channel: string;
  webhook: { url: string | null; active: boolean };
  /** `setElsewhere` is a menu from another channel, or from LINE Official Account Manager. */
  defaultRichMenu: { id: string | null; setElsewhere: boolean };
  validTokens: number;
  messagesThisMonth: number;
}

function urlOption(text: string): string {
  if (URL.canParse(text.trim())) return text.trim();
  throw new InvalidArgumentError("Give the whole URL, as LINE's console shows it.");
}

/** `unsetStatuses` are those by which LINE says that the setting is not there. */
async function getSetting(line: Line, bearer: string, path: string, unsetStatuses: number[]): Promise<LineReply> {
  const reply = await callLine(line, { method: "GET", path, bearer });
  if (reply.status === 200 || unsetStatuses.includes(reply.status ?? 0)) return reply;
  throw lineRefused(reply, "Check that this is a Messaging API channel.");
}

/** Null for a setting that is not there. */
function readText(reply: LineReply, field: string): string | null {
  if (reply.status !== 200) return null;
  const value = reply.fields[field];
  if (typeof value !== "string") throw badLineReply(`has no ${field}`, reply);
  return value;
}

async function fetchInspection(signer: SignerClient, channel: string, line: Line): Promise<Inspection> {
  // A stateless token takes none of the 30 places that are about to be counted.
  const bearer = await signer.tokens(channel, { kind: "stateless" }).get();

  const endpoint = await getSetting(line, bearer, "/v2/bot/channel/webhook/endpoint", [404]);
  const webhook = { url: readText(endpoint, "endpoint"), active: endpoint.fields.active === true };

  const menu = await getSetting(line, bearer, "/v2/bot/user/all/richmenu", [403, 404]);
  const defaultRichMenu = { id: readText(menu, "richMenuId"), setElsewhere: menu.status === 403 };

  const quota = await getSetting(line, bearer, "/v2/bot/message/quota/consumption", []);
  const messagesThisMonth = quota.fields.totalUsage;
  if (typeof messagesThisMonth !== "number") throw badLineReply("has no totalUsage", quota);

  const keyIds = await signer.tokenKeyIds(channel);
  return { channel, webhook, defaultRichMenu, validTokens: keyIds.length, messagesThisMonth };
}

function describe({ webhook, defaultRichMenu, validTokens, messagesThisMonth }: Inspection): string[] {
  const elsewhere = "set by another channel, or in LINE Official Account Manager";
  return [
    `Webhook URL          ${webhook.url ?? "none"} (${webhook.active ? "active" : "NOT active"})`,
    `Default rich menu    ${defaultRichMenu.setElsewhere ? elsewhere : (defaultRichMenu.id ?? "none")}`,
    `Valid v2.1 tokens    ${validTokens} of 30`,
    `Messages this month  ${messagesThisMonth}`,
  ];
}

function findWebhookProblem({ url, active }: Inspection["webhook"], expectedUrl: string): string | undefined {
  if (!url) return "the webhook URL is not set";
  if (url !== expectedUrl) return "the webhook URL is not the expected one";
  return active ? undefined : "the webhook is not active";
}

function showInspection(found: Inspection, { json, expectWebhook }: Flags): void {
  const problem = expectWebhook && findWebhookProblem(found.webhook, expectWebhook);
  if (json) printJson({ ...found, webhookAsExpected: expectWebhook ? !problem : null });
  else print(...describe(found));
  if (!problem) return;
  const hint =
    "If your team did not change it, set it again in LINE's console, and follow the runbook in docs/audit.md.";
  throw new Failure(problem, hint);
}

function inspect(_: unknown, flags: Flags, command: Command): Promise<void> {
  const channel = requiredChannel(command);
  return withClient(command, async (signer, line) => {
    if (flags.deliveries) {
      const deliveries = await fetchDeliveries(signer, channel, line, flags.deliveries);
      if (flags.json) printJson(deliveries);
      else printDeliveries(deliveries);
    } else {
      showInspection(await fetchInspection(signer, channel, line), flags);
    }
  });
}

export function register(program: Command): void {
  botCommand(program, "inspect")
    .description("on a host that reaches LINE: show the channel's settings that an intruder may have changed")
    .option("--expect-webhook <url>", "exit 1 unless this is the webhook URL, and it is active", urlOption)
    .addOption(
      new Option(
        "--deliveries <days>",
        "instead, show LINE's counts of messages for so many days, for `audit reconcile`",
      )
        .argParser(daysOption)
        .conflicts("expectWebhook"),
    )
    .action(inspect);
}
