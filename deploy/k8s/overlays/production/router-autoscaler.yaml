apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: venuebus-router
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: venuebus-router}
  minReplicas: 2
  maxReplicas: 8
  metrics:
    # A router uses one core at most.
    - type: Resource
      resource:
        name: cpu
        target: {type: AverageValue, averageValue: 500m}
