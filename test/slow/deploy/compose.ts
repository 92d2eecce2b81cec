/** Plays docker-compose.yml without an engine: its commands, users, mounts and networks, in the built image. */
import { chownSync, cpSync, existsSync, mkdirSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { parse } from "yaml";
import type { Mount } from "../../e2e/deploy/jail.js";
import { type Host, host } from "../../e2e/deploy/network.js";
import { CHECKOUT, must } from "../../support/must.js";
import { tempFolder } from "../../support/scratch.js";
import type { Loose } from "../../support/site.js";
import type { Image } from "./image.js";

const SUBNETS = ["192.0.2", "198.51.100", "203.0.113"];

/** A host for each service that has a network, on one bridge for each network, and their /etc/hosts files. */
function wire({ networks, services }: Loose) {
  const hosts = new Map<string, Host>();
  const known = new Map<string, string>();
  const switches = host();
  for (const [index, network] of Object.keys(networks).entries()) {
    switches.ip(`link add ${network} up type bridge`);
    const members = Object.keys(services).filter((name) => network in (services[name].networks ?? {}));
    const addressOf = (name: string) => `${SUBNETS[index]}.${members.indexOf(name) + 2}`;
    for (const name of members) {
      const member = hosts.get(name) ?? host();
      hosts.set(name, member);
      switches.ip(`link add ${name}${index} up master ${network} type veth peer name eth${index} netns ${member.name}`);
      member.ip(`address add ${addressOf(name)}/24 dev eth${index}`);
      member.ip(`link set eth${index} up`);
      known.set(name, (known.get(name) ?? "") + members.map((peer) => `${addressOf(peer)} ${peer}\n`).join(""));
    }
  }
  return { hosts, known };
}

/** A project in a folder that holds docker-compose.yml and nothing else. */
export async function composeProject(image: Image) {
  const folder = tempFolder();
  const engine = tempFolder();
  cpSync(join(CHECKOUT, "docker-compose.yml"), join(folder, "docker-compose.yml"));
  const model = parse(
    await must(["docker-compose", "--profile=setup", "--profile=demo", "--profile=gateway", "config"], { cwd: folder }),
  );
  const { hosts, known } = wire(model);

  /** As Docker does: a missing folder is made for root, and a new volume gets its owner from the image. */
  function mountOf(volume: Loose): Mount {
    if (typeof volume !== "string") return { ...volume, writable: !volume.read_only };
    const [name = "", target = "", mode] = volume.split(":");
    const isNamed = name in model.volumes;
    const source = isNamed ? join(engine, name) : name;
    if (!existsSync(source)) {
      mkdirSync(source, 0o755);
      const { uid, gid } = isNamed ? statSync(join(image.root, target)) : { uid: 0, gid: 0 };
      chownSync(source, uid, gid);
    }
    return { source, target, writable: mode === "rw" };
  }

  /** Runs `command` in a container of the service, with its own volumes unless given others. */
  function exec(name: string, command: string[], volumes: Mount[] = model.services[name].volumes.map(mountOf)) {
    const service = model.services[name];
    const hostsFile = join(tempFolder(), "hosts");
    writeFileSync(hostsFile, `127.0.0.1 localhost\n${known.get(name) ?? ""}`);
    const secrets = (service.secrets ?? []).map(({ source }: Loose) => ({
      source: model.secrets[source].file,
      target: `/run/secrets/${source}`,
    }));
    return image.start({
      host: hosts.get(name) ?? host(),
      command,
      user: service.user,
      environment: service.environment,
      capabilities: service.cap_add,
      mounts: [...volumes, ...secrets, { source: hostsFile, target: "/etc/hosts" }],
    });
  }

  const healthCheck = (name: string) =>
    exec(name, (model.services[name].healthcheck?.test ?? image.config.Healthcheck.Test).slice(1)).ended;

  const running = new Map<string, ReturnType<typeof exec>>();

  /** Starts a service once what it depends on is ready. `args` stand in for its command. */
  async function up(name: string, args: string[] = []) {
    const { depends_on: needs = {}, entrypoint, command } = model.services[name];
    for (const [needed, { condition }] of Object.entries<Loose>(needs)) {
      const other = await up(needed);
      if (condition === "service_healthy") await healthy(needed);
      else if ((await other.ended).code !== 0) return other;
    }
    const words = args.length > 0 ? args : (command ?? (entrypoint ? [] : image.config.Cmd));
    const container = exec(name, [...(entrypoint ?? image.config.Entrypoint), ...words]);
    running.set(name, container);
    return container;
  }

  const healthy = (name: string) =>
    expect.poll(() => healthCheck(name), { timeout: 60_000 }).toMatchObject({ code: 0 });

  return {
    folder,
    model,
    running,
    exec,
    up,
    healthCheck,
    healthy,
    run: async (name: string, args: string[] = []) => (await up(name, args)).ended,
  };
}
