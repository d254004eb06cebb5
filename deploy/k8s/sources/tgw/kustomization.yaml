resources: [../../template/process]
transformers: [../../template/wiring]
nameSuffix: -tgw
labels:
  - pairs: {app.kubernetes.io/component: tgw}
    includeSelectors: true
