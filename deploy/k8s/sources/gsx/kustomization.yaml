resources: [../../template/process]
transformers: [../../template/wiring]
nameSuffix: -gsx
labels:
  - pairs: {app.kubernetes.io/component: gsx}
    includeSelectors: true
