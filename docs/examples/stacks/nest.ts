import { messagingApi } from "@line/bot-sdk";
import { Body, Controller, HttpCode, Inject, type MiddlewareConsumer, Module, Post } from "@nestjs/common";
import { NestFactory } from "@nestjs/core";
import type { Webhook } from "line-signer-client";
import { echo, line, signer } from "./line.js";

@Controller("webhook")
class WebhookController {
  constructor(@Inject(messagingApi.MessagingApiClient) private readonly client: messagingApi.MessagingApiClient) {}

  @Post()
  @HttpCode(200)
  receive(@Body() { events }: Webhook) {
    echo(events, this.client).catch(console.error);
  }
}

@Module({ controllers: [WebhookController], providers: [{ provide: messagingApi.MessagingApiClient, useValue: line }] })
class AppModule {
  configure(consumer: MiddlewareConsumer) {
    consumer.apply(signer.middleware("shop")).forRoutes(WebhookController);
  }
}

NestFactory.create(AppModule, { rawBody: true }).then((app) => app.listen(Number(process.env.PORT), "127.0.0.1"));
