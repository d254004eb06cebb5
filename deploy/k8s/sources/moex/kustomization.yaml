resources: [../../template/process]
transformers: [../../template/wiring]
nameSuffix: -moex
labels:
  - pairs: {app.kubernetes.io/component: moex}
    includeSelectors: true
