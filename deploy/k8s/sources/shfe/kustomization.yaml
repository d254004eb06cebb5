resources: [../../template/process]
transformers: [../../template/wiring]
nameSuffix: -shfe
labels:
  - pairs: {app.kubernetes.io/component: shfe}
    includeSelectors: true
