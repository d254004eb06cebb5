resources:
  - own-files.yaml
