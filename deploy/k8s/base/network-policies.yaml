# Nothing passes but what is listed. Other namespaces get in by a label: venuebus/client or venuebus/monitoring.
# The way to each venue is in the overlay.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: only-dns
spec:
  podSelector: {}
  policyTypes: [Ingress, Egress]
  egress:
    # To any address, because a node-local cache is no pod that a selector could name.
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: venuebus
spec:
  podSelector: {matchLabels: {app.kubernetes.io/name: venuebus}}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - namespaceSelector: {matchLabels: {venuebus/monitoring: "true"}}
      ports: [{port: 8080}]
  egress:
    - to:
        - podSelector: {matchLabels: {app.kubernetes.io/name: nats}}
      ports: [{port: 4222}]
    # Traces, over OTLP/HTTP.
    - to:
        - namespaceSelector: {matchLabels: {venuebus/monitoring: "true"}}
      ports: [{port: 4318}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: console
spec:
  podSelector: {matchLabels: {app.kubernetes.io/component: console}}
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector: {matchLabels: {venuebus/client: "true"}}
      ports: [{port: 8420}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: nats
spec:
  podSelector: {matchLabels: {app.kubernetes.io/name: nats}}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector: {matchLabels: {app.kubernetes.io/name: venuebus}}
        - namespaceSelector: {matchLabels: {venuebus/client: "true"}}
      ports: [{port: 4222}]
    - from:
        - podSelector: {matchLabels: {app.kubernetes.io/name: nats}}
      ports: [{port: 6222}]
    - from:
        - namespaceSelector: {matchLabels: {venuebus/monitoring: "true"}}
      ports: [{port: 8222}]
  egress:
    - to:
        - podSelector: {matchLabels: {app.kubernetes.io/name: nats}}
      ports: [{port: 6222}]
