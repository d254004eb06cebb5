apiVersion: v1
kind: Namespace
metadata:
  name: venuebus
  labels:
    pod-security.kubernetes.io/enforce: restricted
