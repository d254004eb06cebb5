apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: to-simulators
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: venuebus}
    matchExpressions: [{key: app.kubernetes.io/component, operator: NotIn, values: [router, console]}]
  policyTypes: [Egress]
  egress:
    - to:
        - podSelector: {matchLabels: {app.kubernetes.io/name: simulators}}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: simulators
spec:
  podSelector: {matchLabels: {app.kubernetes.io/name: simulators}}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: {matchLabels: {app.kubernetes.io/name: venuebus}}
