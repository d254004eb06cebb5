apiVersion: v1
kind: Service
metadata:
  name: venuebus
spec:
  selector:
    app.kubernetes.io/name: venuebus
  ports:
    - {name: console, port: 8420, targetPort: console}
