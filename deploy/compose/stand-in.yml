# On top of docker-compose.yml, for a bot whose code names api.line.me. See docs/gateway-deployment.md.

x-bot-settings: &bot-settings
  networks: [stand-in]
  # Not a network alias: the gateway would see that too, and call itself in place of LINE.
  extra_hosts: ["api.line.me:203.0.113.2", "api-data.line.me:203.0.113.2"]
  env_file: [stand-ins/bot.env]
  environment:
    NODE_EXTRA_CA_CERTS: /stand-in/stand-in-ca.crt
    SSL_CERT_FILE: /stand-in/ca-bundle.crt
    REQUESTS_CA_BUNDLE: /stand-in/ca-bundle.crt
    CURL_CA_BUNDLE: /stand-in/ca-bundle.crt
  # Not their folder, which has the gateway's key.
  volumes:
    - { type: bind, source: ./stand-ins/tls/stand-in-ca.crt, target: /stand-in/stand-in-ca.crt, read_only: true }
    - { type: bind, source: ./stand-ins/tls/ca-bundle.crt, target: /stand-in/ca-bundle.crt, read_only: true }

services:
  order-bot:
    <<: *bot-settings
    image: ${BOT_IMAGE:-order-bot:local}
    profiles: [gateway]
    restart: unless-stopped
    depends_on:
      gateway: { condition: service_healthy }

  doctor:
    <<: *bot-settings
    image: ${LINE_SIGNER_IMAGE:-line-signer:local}
    profiles: [setup]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    healthcheck: { disable: true }
    command: [doctor, --stand-in]

  gateway:
    networks:
      stand-in: { ipv4_address: 203.0.113.2 }
    # In this container alone, port 443 needs no privilege.
    sysctls: { net.ipv4.ip_unprivileged_port_start: "443" }
    command:
      - gateway
      - ${GATEWAY_CHANNEL:-shop}
      - --url=https://signer:8443
      - --cert=/client/client.crt
      - --key=/client/client.key
      - --ca=/client/ca.crt
      - --bot-env=/stand-ins/bot.env
      - --listen=0.0.0.0:443
      - --tls-cert=/stand-ins/tls/stand-in.crt
      - --tls-key=/stand-ins/tls/stand-in.key
      - --webhook-listen=0.0.0.0:8091
      - --forward=${GATEWAY_FORWARD:-http://order-bot:3000/callback}
      - --ops=0.0.0.0:9464

networks:
  # A hosts entry needs a fixed address. This range is reserved for examples, so it hides no real host.
  stand-in:
    name: line-signer-stand-in
    internal: true
    driver_opts: { com.docker.network.bridge.inhibit_ipv4: "true" }
    ipam:
      # Docker hands out only the upper half, so no other container takes the gateway's address.
      config: [{ subnet: 203.0.113.0/24, ip_range: 203.0.113.128/25 }]
