/** Who is calling. It is decided before a request's body is read, and again by each route before it acts. */
import type { Server } from "node:https";
import type { FastifyInstance, FastifyRequest } from "fastify";
import { WATCH_PATH } from "../../shared/protocol.js";
import { type Client, identify, type Peer } from "../core/policy.js";
import type { Signer } from "../signer.js";
import type { RouteName } from "./routes/schemas.js";

declare module "fastify" {
  interface FastifyRequest {
    peer: Peer;
    client: Client;
    routeName: RouteName | undefined;
    /** A gateway's poll of its client's identity and rules, about once a second. */
    isWatch: boolean;
  }
  interface FastifyContextConfig {
    routeName?: RouteName;
  }
}

export type App = FastifyInstance<Server>;

/** Sets `request.peer` and `request.client` by the snapshot in force now, or throws. */
export function identifyCaller(signer: Signer, request: FastifyRequest): void {
  const { policy, tls } = signer.snapshot;
  request.peer = signer.peers.lookUp(request.socket, tls.trust, signer.now());
  request.client = identify(policy, request.peer);
}

export function addIdentification(app: App, signer: Signer): void {
  for (const name of ["peer", "client", "routeName", "isWatch"]) app.decorateRequest(name);
  app.addHook("onRequest", (request, _reply, done) => {
    request.routeName = request.routeOptions.config.routeName;
    request.isWatch = request.routeName === "identity" && request.url === WATCH_PATH;
    identifyCaller(signer, request);
    signer.certificateUsage.note(request.client.name, request.peer);
    done();
  });
}
