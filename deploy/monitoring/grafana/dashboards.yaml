apiVersion: 1
providers:
  - name: venuebus
    type: file
    options: {path: /etc/grafana/dashboards}
