# Two gateways across an air gap. The site's gateway has no listener and only dials out, and the
# broker is on a network that the outer gateway is not on. See docs/deployment.md.
x-gateway: &gateway
  image: onramp
  build: ../../..
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 30s
  restart: unless-stopped

services:
  outer:
    <<: *gateway
    ports:
      - "5671:5671"
      - "127.0.0.1:9672:9672"
    volumes:
      - ./outer:/etc/onramp:ro
    secrets: [tls.crt, tls.key, app-password-hash, site-password-hash, admin-token]
    networks: [edge, gap]

  site:
    <<: *gateway
    volumes:
      - ./site:/etc/onramp:ro
    secrets: [tls.crt, site-password, broker-password]
    networks: [gap, plant]

  broker:
    extends: { file: ../broker/compose.yaml, service: broker }

networks:
  edge:
  gap:
    internal: true
  plant:
    internal: true

volumes:
  broker-data:

secrets:
  tls.crt: { file: secrets/tls.crt }
  tls.key: { file: secrets/tls.key }
  app-password-hash: { file: secrets/app-password-hash }
  site-password: { file: secrets/site-password }
  site-password-hash: { file: secrets/site-password-hash }
  broker-password: { file: secrets/broker-password }
  admin-token: { file: secrets/admin-token }
