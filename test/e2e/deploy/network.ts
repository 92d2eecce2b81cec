/** Test hosts in network namespaces. None has a link to the machine's own network. */
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { must } from "../../support/must.js";
import { cleanUp } from "../../support/scratch.js";
import type { Bot } from "../../support/site.js";

/** A host with loopback alone. `enter` goes before a command, to run it there. */
export function host() {
  const name = `line-signer-${randomBytes(4).toString("hex")}`;
  execFileSync("ip", ["netns", "add", name]);
  cleanUp(() => execFileSync("ip", ["netns", "delete", name]));
  const ip = (words: string) => execFileSync("ip", ["-n", name, ...words.split(" ")], { stdio: "pipe" }).toString();
  ip("link set lo up");
  const enter = ["nsenter", `--net=/run/netns/${name}`];
  return {
    name,
    ip,
    enter,
    /** The status and the body of a plain HTTP request from this host. */
    get: (url: string) =>
      must([
        ...enter,
        process.execPath,
        "-e",
        "fetch(process.argv[1]).then(async (r) => console.log(r.status, (await r.text()).trim()))",
        url,
      ]).then((text) => text.trim()),
  };
}

export type Host = ReturnType<typeof host>;

/** A cable between two hosts, each with its address in one /24. */
export function cable(name: string, ...ends: [[Host, string], [Host, string]]) {
  ends[0][0].ip(`link add ${name} type veth peer name ${name} netns ${ends[1][0].name}`);
  for (const [end, address] of ends) {
    end.ip(`address add ${address}/24 dev ${name}`);
    end.ip(`link set ${name} up`);
  }
}

/** The flags with which a bot's command reaches a signer. */
export const dial = (url: string, { certFile, keyFile, caFile }: Bot) => [
  `--url=${url}`,
  `--cert=${certFile}`,
  `--key=${keyFile}`,
  `--ca=${caFile}`,
];
