resources: [../../template/process]
transformers: [../../template/wiring]
nameSuffix: -router
labels:
  - pairs: {app.kubernetes.io/component: router}
    includeSelectors: true
