# NATS, the routers and the console. An overlay adds sources, and a ConfigMap and a Secret for each Deployment.
resources:
  - namespace.yaml
  - nats.yaml
  - network-policies.yaml
  - router
  - console
configMapGenerator:
  # Variables for every venuebus process.
  - name: environment
    literals:
      - VENUEBUS_NATS__URL=nats://nats:4222
  - name: nats
    files: [nats.conf]
