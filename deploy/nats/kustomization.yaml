# The roles as a ConfigMap, for the production overlay.
configMapGenerator:
  - {name: nats-access, files: [access.conf]}
