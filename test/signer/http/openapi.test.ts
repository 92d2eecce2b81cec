import { expect, test } from "vitest";
import { z } from "zod";
import { ERROR_STATUS } from "../../../src/shared/protocol.js";
import { ROUTES } from "../../../src/signer/http/routes/schemas.js";
import { caller } from "../../support/https.js";
import { serve, setUp } from "../../support/site.js";
import { problemReply, REPLIES } from "./replies.js";

function content(type: string, schema: z.ZodType) {
  const { $schema: _, ...rest } = z.toJSONSchema(schema, { io: "input" });
  return { [type]: { schema: rest } };
}

const WEBHOOK = {
  parameters: [
    { name: "channel", in: "path", required: true, description: "A name or an ID.", schema: { type: "string" } },
    { name: "x-line-signature", in: "header", description: "As LINE sent it.", schema: { type: "string" } },
    {
      name: "line-signer-rules",
      in: "header",
      description: "From a gateway. For a client with `record`, it must list `record`.",
      schema: { type: "string" },
    },
  ],
  requestBody: { description: "The webhook's exact bytes, up to 4 MiB.", content: { "*/*": {} } },
};

test("docs/openapi.json is what the route schemas give (`npm run openapi` writes it)", async () => {
  const paths = Object.entries(ROUTES).map(([name, { method, url, body }]) => {
    const { summary, reply } = REPLIES[name];
    const operation = {
      operationId: name,
      summary,
      ...(body && { requestBody: { required: true, content: content("application/json", body) } }),
      ...(name === "webhook-verifications" && WEBHOOK),
      responses: {
        200: { description: "Done.", content: content("application/json", reply) },
        default: { $ref: "#/components/responses/problem" },
      },
    };
    return [url.replace(/:(\w+)/, "{$1}"), { [method.toLowerCase()]: operation }];
  });
  const statuses = Object.entries(ERROR_STATUS).map(([code, status]) => `${code} (${status})`);
  const document = {
    openapi: "3.1.0",
    info: { title: "line-signer", version: "1", license: { name: "MIT", identifier: "MIT" } },
    security: [{ clientCertificate: [] }],
    paths: Object.fromEntries(paths),
    components: {
      securitySchemes: { clientCertificate: { type: "mutualTLS" } },
      responses: {
        problem: {
          description: `A refusal: ${statuses.join(", ")}.`,
          content: content("application/problem+json", problemReply),
        },
      },
    },
  };
  await expect(`${JSON.stringify(document, null, 2)}\n`).toMatchFileSnapshot("../../../docs/openapi.json");
});

test("real replies have the shapes that it promises", async () => {
  const site = await setUp();
  await site.run(["channel", "secret", "shop"], { input: "abc" });
  const bot = caller((await serve(site)).url, site.bot);
  for (const [schema, { body }] of [
    [REPLIES.assertions.reply, await bot.assertion()],
    [REPLIES.identity.reply, await bot.identity()],
    [REPLIES["webhook-verifications"].reply, await bot.webhook("", {})],
    [problemReply, await bot.assertion({})],
  ] as const)
    expect(schema.parse(body)).toEqual(body);
});
