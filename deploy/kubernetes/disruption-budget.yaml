apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: vixy
  labels:
    app.kubernetes.io/name: vixy
spec:
  minAvailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: vixy
