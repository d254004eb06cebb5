# One `venuebus run NAME`. The router, the console and each source are this under their own name.
resources:
  - deployment.yaml
  - disruption-budget.yaml
