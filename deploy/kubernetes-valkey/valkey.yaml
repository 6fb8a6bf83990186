# One Valkey that keeps nothing on disk. While it is away each replica serves by itself, and they
# fill an empty store again. It holds fee recipients, so it takes a password.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: vixy-valkey
  labels:
    app.kubernetes.io/name: vixy-valkey
spec:
  replicas: 1
  # With two at once, the replicas of vixy could each use another.
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app.kubernetes.io/name: vixy-valkey
  template:
    metadata:
      labels:
        app.kubernetes.io/name: vixy-valkey
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 1000
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: valkey
          image: valkey/valkey:9.1-alpine
          args: [valkey-server, --save, '', --requirepass, $(VALKEY_PASSWORD)]
          env:
            - name: VALKEY_PASSWORD
              valueFrom:
                secretKeyRef: { name: vixy-valkey, key: password }
          ports:
            - name: valkey
              containerPort: 6379
          readinessProbe:
            tcpSocket:
              port: valkey
            periodSeconds: 2
          resources:
            requests:
              cpu: 100m
              memory: 128Mi
            limits:
              memory: 2Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
---
apiVersion: v1
kind: Service
metadata:
  name: vixy-valkey
  labels:
    app.kubernetes.io/name: vixy-valkey
spec:
  selector:
    app.kubernetes.io/name: vixy-valkey
  ports:
    - name: valkey
      port: 6379
      targetPort: valkey
