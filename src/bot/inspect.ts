/** Shows the settings at LINE that outlive the token that changed them. It only reads. */
import { type Command, InvalidArgumentError, Option } from "commander";
import type { SignerClient } from "../client/index.js";
import { badLineReply, callLine, type LineOptions, type LineReply, lineFrom, lineRefused } from "../client/internal.js";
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

async function inspect(signer: SignerClient, channel: string, line: LineOptions): Promise<Inspection> {
  // A stateless token takes none of the 30 places that are about to be counted.
  const bearer = await signer.tokens(channel, { kind: "stateless" }).get();
  /** `others` are the statuses by which LINE says that the setting is not there. */
  async function read(path: string, field: string, type: string, others: number[] = []): Promise<LineReply> {
    const reply = await callLine(lineFrom(line), { method: "GET", path: `/v2/bot/${path}`, bearer });
    if (others.includes(reply.status ?? 0)) return reply;
    if (reply.status !== 200) throw lineRefused(reply, "Check that this is a Messaging API channel.");
    if (typeof reply.fields[field] !== type) throw badLineReply(`has no ${field}`, reply);
    return reply;
  }
  const webhook = await read("channel/webhook/endpoint", "endpoint", "string", [404]);
  const menu = await read("user/all/richmenu", "richMenuId", "string", [403, 404]);
  const quota = await read("message/quota/consumption", "totalUsage", "number");
  return {
    channel,
    webhook: {
      url: webhook.status === 200 ? String(webhook.fields.endpoint) : null,
      active: webhook.fields.active === true,
    },
    defaultRichMenu: {
      id: menu.status === 200 ? String(menu.fields.richMenuId) : null,
      setElsewhere: menu.status === 403,
    },
    validTokens: (await signer.tokenKeyIds(channel)).length,
    messagesThisMonth: Number(quota.fields.totalUsage),
  };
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
    .action((_: unknown, { json, expectWebhook, deliveries }: Flags, command: Command) => {
      const channel = requiredChannel(command);
      return withClient(command, async (signer, line) => {
        if (deliveries)
          return (json ? printJson : printDeliveries)(await fetchDeliveries(signer, channel, line, deliveries));
        const found = await inspect(signer, channel, line);
        const { url, active } = found.webhook;
        const isExpected = expectWebhook === undefined ? null : url === expectWebhook && active;
        if (json) printJson({ ...found, webhookAsExpected: isExpected });
        else print(...describe(found));
        if (isExpected !== false) return;
        throw new Failure(
          url === expectWebhook
            ? "the webhook is not active"
            : `the webhook URL is ${url ? "not the expected one" : "not set"}`,
          "If your team did not change it, set it again in LINE's console, and follow the runbook in docs/audit.md.",
        );
      });
    });
}
