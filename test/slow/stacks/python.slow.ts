/** Debian's Django and Flask, each behind a gateway, with the manual's nginx in front of both. */
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import { expect, test } from "vitest";
import { signatureOf } from "../../client/scene.js";
import { gatewayScene, siteWithSecret, startGateway } from "../../gateway/scene.js";
import { CHECKOUT } from "../../support/must.js";
import { freePort } from "../../support/ports.js";
import { start } from "../../support/process.js";
import { tempFolder } from "../../support/scratch.js";
import { lacks } from "../../support/tools.js";

test.skipIf(lacks("nginx") || lacks("django-admin") || lacks("flask"))(
  "both get one webhook, and see their public address",
  async () => {
    const { env } = await gatewayScene(await siteWithSecret());
    const bots = ["django_bot.py", "flask_bot.py"].map((name) =>
      start("/usr/bin/python3", [join(import.meta.dirname, "python", name)]),
    );
    const hosts: string[] = [];
    for (const bot of bots) {
      const [, port] = await bot.printed("stderr", /^port (\d+)/m);
      const { webhooks } = await startGateway(env, [
        "--webhook-listen=0",
        `--forward=http://127.0.0.1:${port}/callback`,
      ]);
      hosts.push(new URL(webhooks).host);
    }

    const [, locations] = /```nginx\n(.*?)```/s.exec(readFileSync(join(CHECKOUT, "docs/gateway.md"), "utf8")) ?? [];
    const [folder, port] = [tempFolder(), await freePort()];
    const paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
      .map((name) => `${name}_temp_path ${name};`)
      .join(" ");
    const server = `listen 127.0.0.1:${port}; ${locations.replace("127.0.0.1:8091", hosts[0]).replace("127.0.0.1:8093", hosts[1])}`;
    writeFileSync(
      join(folder, "nginx.conf"),
      `daemon off; master_process off; pid pid; events {} http { access_log off; ${paths} server { ${server} } }`,
    );
    start("nginx", ["-p", folder, "-c", "nginx.conf", "-e", "stderr"]);

    const headers = { host: "bot.example", "x-line-signature": signatureOf("{}") };
    const post = () =>
      once(request(`http://127.0.0.1:${port}/callback`, { method: "POST", headers }).end("{}"), "response");
    await expect.poll(async () => (await post())[0].resume().statusCode).toBe(200);
    for (const bot of bots)
      expect((await bot.printed("stdout", /^image (.*)\n/m))[1]).toBe("https://bot.example/static/a.png");
  },
);
