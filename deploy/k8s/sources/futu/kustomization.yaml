resources: [../../template/process]
transformers: [../../template/wiring]
nameSuffix: -futu
labels:
  - pairs: {app.kubernetes.io/component: futu}
    includeSelectors: true
