/** Shows the settings at LINE that outlive the token that changed them. It only reads. */
import { type Command, InvalidArgumentError, Option } from "commander";
import { type SignerClient, SignerError } from "../client/index.js";
import { badLineReply, callLine, type Line, type LineReply, lineRefused } from "../client/internal.js";
import { print, printJson } from "../shared/command/terminal.js";
import { Failure } from "../shared/failure.js";
import { daysOption, fetchDeliveries, printDeliveries } from "./deliveries.js";
import { type BotFlags, botCommand, requiredChannel, withClient } from "./flags.js";

type Flags = BotFlags & { expectWebhook?: string; deliveries?: number };

interface LiffApp {
  id: string;
  url: string;
}

/** What a Messaging API channel has, and a Login channel has not. */
interface BotSettings {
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
  throw lineRefused(reply, "Check that this is a Messaging API channel, or one that has LIFF apps.");
}

/** Null for a setting that is not there. */
function readText(reply: LineReply, field: string): string | null {
  if (reply.status !== 200) return null;
  const value = reply.fields[field];
  if (typeof value !== "string") throw badLineReply(`has no ${field}`, reply);
  return value;
}

/** Null if LINE does not say. That is no fault, since it does not document this call for a Messaging API channel. */
async function fetchLiffApps(line: Line, bearer: string): Promise<LiffApp[] | null> {
  const reply = await callLine(line, { method: "GET", path: "/liff/v1/apps", bearer }).catch(() => undefined);
  if (reply?.status === 404) return [];
  const apps = reply?.fields.apps;
  if (!Array.isArray(apps)) return null;
  return apps.map((app) => ({ id: String(app?.liffId), url: String(app?.view?.url) }));
}

async function fetchBotSettings(
  signer: SignerClient,
  channel: string,
  line: Line,
  bearer: string,
): Promise<BotSettings> {
  const endpoint = await getSetting(line, bearer, "/v2/bot/channel/webhook/endpoint", [404]);
  const webhook = { url: readText(endpoint, "endpoint"), active: endpoint.fields.active === true };

  const menu = await getSetting(line, bearer, "/v2/bot/user/all/richmenu", [403, 404]);
  const defaultRichMenu = { id: readText(menu, "richMenuId"), setElsewhere: menu.status === 403 };

  const quota = await getSetting(line, bearer, "/v2/bot/message/quota/consumption", []);
  const messagesThisMonth = quota.fields.totalUsage;
  if (typeof messagesThisMonth !== "number") throw badLineReply("has no totalUsage", quota);

  const keyIds = await signer.tokenKeyIds(channel);
  return { webhook, defaultRichMenu, validTokens: keyIds.length, messagesThisMonth };
}

function describeLiffApps(apps: LiffApp[] | null): string[] {
  if (!apps) return ["LIFF apps            unknown: LINE did not list them"];
  if (apps.length === 0) return ["LIFF apps            none"];
  return apps.map(({ id, url }) => `LIFF app             ${id} -> ${url}`);
}

function describeBotSettings({ webhook, defaultRichMenu, validTokens, messagesThisMonth }: BotSettings): string[] {
  const elsewhere = "set by another channel, or in LINE Official Account Manager";
  return [
    `Webhook URL          ${webhook.url ?? "none"} (${webhook.active ? "active" : "NOT active"})`,
    `Default rich menu    ${defaultRichMenu.setElsewhere ? elsewhere : (defaultRichMenu.id ?? "none")}`,
    `Valid v2.1 tokens    ${validTokens} of 30`,
    `Messages this month  ${messagesThisMonth}`,
  ];
}

function findWebhookProblem({ url, active }: BotSettings["webhook"], expectedUrl: string): string | undefined {
  if (!url) return "the webhook URL is not set";
  if (url !== expectedUrl) return "the webhook URL is not the expected one";
  return active ? undefined : "the webhook is not active";
}

/** A channel that has LIFF apps, and that LINE refuses the Messaging API, is a LINE Login or MINI App channel. */
function isLoginChannel(error: unknown, liffApps: LiffApp[] | null): boolean {
  return Boolean(liffApps?.length) && error instanceof SignerError && error.code === "line_refused";
}

async function showSettings(signer: SignerClient, channel: string, line: Line, flags: Flags): Promise<void> {
  const { json, expectWebhook } = flags;
  // A stateless token takes none of the 30 places that are about to be counted.
  const bearer = await signer.tokens(channel, { kind: "stateless" }).get();
  const liffApps = await fetchLiffApps(line, bearer);
  const bot = await fetchBotSettings(signer, channel, line, bearer).catch((error) => {
    if (expectWebhook || !isLoginChannel(error, liffApps)) throw error;
    return undefined;
  });

  const problem = bot && expectWebhook && findWebhookProblem(bot.webhook, expectWebhook);
  const botLines = bot ? describeBotSettings(bot) : ["Messaging API        refused by LINE, as for a Login channel"];
  if (json) printJson({ channel, ...bot, liffApps, webhookAsExpected: expectWebhook ? !problem : null });
  else print(...botLines, ...describeLiffApps(liffApps));
  if (!problem) return;
  const hint = "If your team did not change it, set it again in LINE's console, and follow docs/stolen-token.md.";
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
      await showSettings(signer, channel, line, flags);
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
