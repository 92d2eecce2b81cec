/** Builds the Dockerfile with buildah, which needs no engine, no registry and no cgroups. */
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { jail, type Mount } from "../../e2e/deploy/jail.js";
import type { Host } from "../../e2e/deploy/network.js";
import { must } from "../../support/must.js";
import { start } from "../../support/process.js";
import { tempFolder } from "../../support/scratch.js";
import type { Loose } from "../../support/site.js";
import { baseImageFiles, registryAccess } from "./base-image.js";

export interface Container {
  host: Host;
  command: string[];
  mounts?: Mount[];
  user?: string;
  environment?: Record<string, string>;
  capabilities?: string[];
}

export async function buildImage(context: string) {
  const store = tempFolder();
  const buildah = [
    "buildah",
    "--storage-driver=vfs",
    `--root=${join(store, "root")}`,
    `--runroot=${join(store, "run")}`,
  ];
  const ask = async (...args: string[]) => (await must([...buildah, ...args])).trim();

  const base = await ask("from", "scratch");
  await ask("add", base, await baseImageFiles(), "/");
  await ask("config", "--env=PATH=/usr/local/bin:/usr/bin", base);
  await ask("commit", "--rm", "--format=docker", base, "localhost/node:24");
  const build = async (...args: string[]) =>
    ask(
      "build",
      "--isolation=chroot",
      "--pull-never",
      "--format=docker",
      "--build-arg=NODE_IMAGE=localhost/node:24",
      ...args,
      context,
    );
  await build(...(await registryAccess()), "--tag=localhost/line-signer");

  const config: Loose = JSON.parse(await ask("inspect", "--type=image", "localhost/line-signer")).Docker.config;
  const name = await ask("from", "--pull-never", "localhost/line-signer");
  const root = await ask("mount", name);

  return {
    config,
    root,
    /** As `docker save` would. */
    save: (file: string) =>
      ask("push", "localhost/line-signer", `docker-archive:${file}:docker.io/library/line-signer:local`),
    /** What .dockerignore lets through. */
    async contextFiles() {
      const folder = tempFolder();
      writeFileSync(join(folder, "Dockerfile"), "FROM scratch\nCOPY . /\n");
      await build(`--file=${join(folder, "Dockerfile")}`, "--tag=localhost/context");
      const copied = await ask("mount", await ask("from", "--pull-never", "localhost/context"));
      return readdirSync(copied, { recursive: true, encoding: "utf8" });
    },
    /** Runs the entry point with `buildah run`, which has no read-only root. */
    run: (host: Host, ...args: string[]) =>
      must([
        ...host.enter,
        ...buildah,
        "run",
        "--isolation=chroot",
        "--network=host",
        name,
        "--",
        ...config.Entrypoint,
        ...args,
      ]),
    /** Runs a command in the image's files as process 1, on a read-only root, with no new privileges. */
    start({ host, command, mounts = [], user = config.User, environment = {}, capabilities = [] }: Container) {
      const variables = [...config.Env, ...Object.entries(environment).map((pair) => pair.join("="))];
      const [program = "", ...args] = [
        ...[...host.enter, "unshare", "--pid", "--kill-child"],
        ...jail(root, { user, mounts, capabilities }),
        ...["env", "--ignore-environment", ...variables, ...command],
      ];
      const started = start(program, args);
      return { ...started, pid: async () => Number(await must(["pgrep", "--parent", String(started.child.pid)])) };
    },
  };
}

export type Image = Awaited<ReturnType<typeof buildImage>>;
