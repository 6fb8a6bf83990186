# Needs the Prometheus Operator. Add the labels that your Prometheus's podMonitorSelector asks for.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: vixy
  labels:
    app.kubernetes.io/name: vixy
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: vixy
  podMetricsEndpoints:
    - port: metrics
      interval: 15s
