# docs/deployment.md gives the commands. They make four folders beside this file:
#   signer/    signer.yaml, certificates and sealed keys
#   secrets/   the seal key; back it up apart from the rest
#   issued/    what `client add` issues, to hand to the bots
#   stand-ins/ what a bot behind the gateway gets in place of LINE's token, secret and certificate

x-confined: &confined
  image: ${LINE_SIGNER_IMAGE:-line-signer:local}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # A core dump would hold the keys.
  ulimits: { core: 0 }
  logging: { driver: json-file, options: { max-size: 10m, max-file: "5" } }

# `internal` alone still lets a container reach its host. Without an address on the bridge, it cannot.
x-cut-off: &cut-off
  internal: true
  driver_opts: { com.docker.network.bridge.inhibit_ipv4: "true" }

x-admin: &admin
  <<: *confined
  profiles: [setup]
  network_mode: none
  healthcheck: { disable: true }
  environment:
    LINE_SIGNER_SEAL: /run/secrets/seal.key
  volumes:
    - ./signer:/etc/line-signer
    - ./secrets:/run/secrets
    - ./issued:/issued
    - ./stand-ins:/stand-ins
    - audit:/var/lib/line-signer

services:
  signer:
    <<: *confined
    build: .
    restart: unless-stopped
    # The signer drains for up to 10 seconds.
    stop_grace_period: 20s
    networks: [signing]
    secrets: [seal.key]
    environment:
      LINE_SIGNER_SEAL: /run/secrets/seal.key
    volumes:
      - { type: bind, source: ./signer, target: /etc/line-signer, read_only: true }
      - audit:/var/lib/line-signer

  # Docker makes missing folders for root. This hands them to the image's user.
  folders:
    <<: *admin
    build: .
    user: "0:0"
    cap_add: [CHOWN]
    entrypoint: [chown, "10001:10001", /etc/line-signer, /run/secrets, /issued, /stand-ins]

  init:
    <<: *admin
    depends_on:
      folders: { condition: service_completed_successfully }
    command:
      - init
      - /etc/line-signer
      - --host=signer
      - --listen=0.0.0.0:8443
      - --ops=0.0.0.0:9464
      - --audit-dir=/var/lib/line-signer/audit

  # Runs any line-signer command.
  admin:
    <<: *admin
    command: [--help]

  # For one bot, which joins the network `line-signer-bots` and no other, and mounts nothing of this.
  gateway:
    <<: *confined
    profiles: [gateway]
    restart: unless-stopped
    # It finishes its webhooks, waits for the replies to them, and finishes those: up to 25 seconds.
    stop_grace_period: 30s
    # Not /readyz: a gateway that is shut out must still get webhooks, and give the bot its errors.
    healthcheck:
      test:
        [CMD, node, -e, "http.get('http://127.0.0.1:8091/healthz', (r) => process.exit(r.statusCode === 200 ? 0 : 1))"]
    # With a small heap, Node collects garbage early.
    environment:
      NODE_OPTIONS: --max-semi-space-size=8 --max-old-space-size=256
    networks: [signing, outside, bots]
    # For the HTTPS proxy that receives LINE's webhooks.
    ports: ["127.0.0.1:8091:8091"]
    volumes:
      - { type: bind, source: "./issued/${GATEWAY_CLIENT:-order-bot}", target: /client, read_only: true }
      - ./stand-ins:/stand-ins
    command:
      - gateway
      - ${GATEWAY_CHANNEL:-shop}
      - --url=https://signer:8443
      - --cert=/client/client.crt
      - --key=/client/client.key
      - --ca=/client/ca.crt
      - --bot-env=/stand-ins/bot.env
      - --listen=0.0.0.0:8090
      - --plain-http
      - --webhook-listen=0.0.0.0:8091
      - --forward=${GATEWAY_FORWARD:-http://order-bot:3000/callback}
      - --ops=0.0.0.0:9464

  # It begins with `init`, which refuses a folder that already holds a signer.
  demo-setup:
    <<: *admin
    depends_on:
      folders: { condition: service_completed_successfully }
    entrypoint: [sh, /opt/line-signer/deploy/compose/demo-setup.sh]

  line:
    <<: *confined
    profiles: [demo]
    networks: [outside]
    volumes:
      - { type: bind, source: ./issued/demo-line, target: /demo, read_only: true }
    command:
      - simulate
      - --listen=0.0.0.0:8443
      - --tls-cert=/demo/tls/server.crt
      - --tls-key=/demo/tls/server.key
      - --channel-id=1234567890
      - --public-key=/demo/channel.jwk
      - --kid=00000000-0000-4000-8000-000000000000
    healthcheck:
      test: [CMD, node, -e, "net.connect(8443, '127.0.0.1', () => process.exit(0))"]
      interval: 5s

  bot:
    <<: *confined
    profiles: [demo]
    networks: [signing, outside]
    depends_on:
      signer: { condition: service_healthy }
      line: { condition: service_healthy }
    healthcheck: { disable: true }
    environment:
      NODE_EXTRA_CA_CERTS: /demo/line-ca.crt
    volumes:
      - { type: bind, source: ./issued/demo-bot, target: /demo, read_only: true }
    entrypoint: [node, /opt/line-signer/deploy/compose/demo-bot.mjs]
    command: ["https://signer:8443", "https://line:8443", /demo]

networks:
  signing:
    <<: *cut-off
    name: line-signer
  outside: {}
  bots:
    <<: *cut-off
    name: line-signer-bots

secrets:
  seal.key:
    file: ./secrets/seal.key

volumes:
  audit: {}
