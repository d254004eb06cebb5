resources: [../../template/process]
transformers: [../../template/wiring]
nameSuffix: -mdgw
labels:
  - pairs: {app.kubernetes.io/component: mdgw}
    includeSelectors: true
