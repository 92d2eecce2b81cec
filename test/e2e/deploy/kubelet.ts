/** Volumes as the kubelet lays them out: root's files, readable by the pod's group, behind a `..data` symlink. */
import * as fs from "node:fs";
import { basename, join } from "node:path";
import { tempFolder } from "../../support/scratch.js";

export type Files = Record<string, string | Buffer>;

export function volumeFolder(fsGroup: number) {
  const folder = tempFolder();
  fs.chownSync(folder, 0, fsGroup);
  fs.chmodSync(folder, 0o2775);
  return folder;
}

/** Writes a new generation of a ConfigMap or a Secret, and swaps it in. */
export function project(folder: string, files: Files, mode: number) {
  const data = join(folder, "..data");
  const old = fs.existsSync(data) && fs.realpathSync(data);
  const generation = fs.mkdtempSync(join(folder, "..generation_"));
  fs.chmodSync(generation, 0o2755);
  for (const [name, content] of Object.entries(files)) fs.writeFileSync(join(generation, name), content, { mode });
  fs.symlinkSync(basename(generation), `${data}_tmp`);
  fs.renameSync(`${data}_tmp`, data);
  for (const name of Object.keys(files).filter((each) => !fs.existsSync(join(folder, each))))
    fs.symlinkSync(join("..data", name), join(folder, name));
  if (old) fs.rmSync(old, { recursive: true });
}
