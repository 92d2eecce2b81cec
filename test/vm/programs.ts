/** What a guest needs for containers, beyond Debian's own packages. */
import { join } from "node:path";
import { buildImage } from "../slow/deploy/image.js";
import { workingCopy } from "../slow/deploy/working-copy.js";
import { tempFolder } from "../support/scratch.js";
import { lacks } from "../support/tools.js";

const { COMPOSE: plugin, KUBERNETES: folder } = process.env;

/** Without a Compose 2, Debian's 1.29 runs, whose command has a hyphen. */
export const COMPOSE = plugin ? "docker compose" : "docker-compose";
export const COMPOSE_PROGRAMS = plugin ? { "usr/local/lib/docker/cli-plugins/docker-compose": plugin } : {};

export const KUBERNETES_PROGRAMS = folder ? { "usr/local/bin": folder } : {};
export const lacksKubernetes = () => lacks("KUBERNETES, a folder with etcd and Kubernetes' programs", Boolean(folder));

/** Builds the Dockerfile, and gives the image's file. */
export async function saveImage() {
  const file = join(tempFolder(), "image.tar");
  await (await buildImage(await workingCopy())).save(file);
  return file;
}
