/** A QEMU guest with no network card, which takes commands on a serial port. */
import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { shellBlocks } from "../support/manual.js";
import { cleanUp, tempFolder } from "../support/scratch.js";
import { CHANNEL_ID, KID } from "../support/site.js";
import { lacks, lacksRoot } from "../support/tools.js";
import { buildDisk } from "./disk.js";

export const lacksTools = () => lacksRoot() || lacks("qemu-system-x86_64") || lacks("mmdebstrap");

/** A section's commands from the manual, with values in its blanks. */
export function manual(heading: string, page = "deployment.md") {
  const filled = (block: string) => block.replace("CHANNEL_ID", CHANNEL_ID).replace("KID", KID);
  return shellBlocks(page, heading).map(filled);
}

/** Boots a new guest, and installs the bundle as the manual says, but for its demo. */
export async function startGuest(image?: string, programs?: Record<string, string>) {
  const guest = await bootGuest(image, programs);
  await guest.ok(manual("The offline bundle")[1].replace("line-signer demo", ""));
  return guest;
}

/** The bundle's archive is in /root, and nothing is installed. */
export async function bootGuest(image?: string, programs?: Record<string, string>) {
  const disk = await buildDisk(image, programs);
  const folder = tempFolder();
  let qemu: ChildProcessWithoutNullStreams;
  let lines: AsyncIterator<string>;
  cleanUp(() => qemu.kill("SIGKILL"));

  async function nextLine(start: string) {
    for (;;) {
      const { value, done } = await lines.next();
      if (done) throw new Error(`QEMU ended:\n${readFileSync(join(folder, "console"), "utf8").slice(-2000)}`);
      if (value.startsWith(start)) return value;
    }
  }

  async function boot() {
    const machine = "-accel tcg -cpu Nehalem -smp 2 -m 3072 -nic none -device virtio-rng-pci -nodefaults -display none";
    qemu = spawn("qemu-system-x86_64", [
      ...machine.split(" "),
      ...["-kernel", disk.kernel, "-initrd", disk.initrd, "-append", "root=/dev/vda rw console=ttyS0 quiet"],
      ...["-drive", `file=${disk.file},format=raw,if=virtio`],
      ...["-serial", `file:${folder}/console`, "-serial", "stdio", "-serial", `file:${folder}/reported`],
    ]);
    lines = createInterface({ input: qemu.stdout })[Symbol.asyncIterator]();
    await nextLine("ready");
  }

  const send = (script: string) => qemu.stdin.write(`${Buffer.from(script).toString("base64")}\n`);

  async function run(script: string) {
    send(`export LINE_SIGNER_CONFIG=/etc/line-signer/signer.yaml COMPOSE_HTTP_TIMEOUT=600\n${script}`);
    const [, code, output] = (await nextLine("ended")).split(" ");
    return { code: Number(code), output: Buffer.from(output, "base64").toString() };
  }

  /** Runs a script that must succeed, and gives its output. */
  async function ok(script: string) {
    const { code, output } = await run(script);
    if (code === 0) return output.trim();
    const journal = await run("journalctl -b -n 30 --no-pager");
    throw new Error(`${script}\nended with ${code}:\n${output}\n${journal.output}`);
  }

  await boot();
  return {
    boot,
    run,
    ok,
    async reboot() {
      send("systemctl reboot");
      await nextLine("ready");
    },
    async cutPower() {
      qemu.kill("SIGKILL");
      await once(qemu, "close");
    },
    /** The whole lines that the guest has written to its third serial port since it booted. */
    reported: () => readFileSync(join(folder, "reported"), "utf8").split(/\r?\n/).slice(0, -1),
    /** The HTTP status of a request for an assertion, or 000 for none. `address` stands in for DNS. */
    async ask(files = "/root/order-bot", host = "signer.internal", address?: string) {
      const identity = `--cert ${files}/client.crt --key ${files}/client.key --cacert ${files}/ca.crt`;
      const request = `--json '{"channel":"shop"}' https://${host}:8443/v1/assertions`;
      const route = address ? `--resolve ${host}:8443:${address}` : "";
      return (await run(`curl -s -o /dev/null -w '%{http_code}' -m 300 ${route} ${identity} ${request}`)).output;
    },
    /** It asks systemd, and sends no request that could start the service. */
    untilActive: (unit = "line-signer") =>
      ok(`timeout 300 sh -c 'until systemctl -q is-active ${unit}; do sleep 1; done'`),
  };
}

export type Guest = Awaited<ReturnType<typeof bootGuest>>;
