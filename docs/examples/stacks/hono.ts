import { serve } from "@hono/node-server";
import { Hono } from "hono";
import { echo, signer } from "./line.js";

const handle = signer.webhookHandler("shop", ({ events }) => void echo(events).catch(console.error));

const app = new Hono().post("/webhook", (context) => handle(context.req.raw));
serve({ fetch: app.fetch, port: Number(process.env.PORT), hostname: "127.0.0.1" });
