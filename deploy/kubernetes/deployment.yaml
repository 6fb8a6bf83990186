apiVersion: apps/v1
kind: Deployment
metadata:
  name: vixy
  labels:
    app.kubernetes.io/name: vixy
spec:
  replicas: 2
  strategy:
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: vixy
  template:
    metadata:
      labels:
        app.kubernetes.io/name: vixy
      annotations:
        prometheus.io/scrape: 'true'
        prometheus.io/port: '9090'
    spec:
      # The pause before stopping, shutdown_timeout_ms, and some slack.
      terminationGracePeriodSeconds: 25
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: vixy
      containers:
        - name: vixy
          image: vixy-ts
          args: ['-c', '/etc/vixy/config.toml', '-l', '0.0.0.0:8080']
          ports:
            - name: http
              containerPort: 8080
            - name: metrics
              containerPort: 9090
          envFrom:
            - secretRef:
                name: vixy-keys
          volumeMounts:
            - name: config
              mountPath: /etc/vixy
              readOnly: true
          # /health does not depend on the nodes: restarting the proxy mends no node.
          livenessProbe:
            httpGet:
              path: /health
              port: http
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet:
              path: /ready
              port: http
            periodSeconds: 2
            timeoutSeconds: 2
          # Keeps serving until the Service has stopped sending new connections.
          lifecycle:
            preStop:
              exec:
                command: ['sleep', '10']
          # The memory limit leaves room for what the defaults under [limits] allow.
          resources:
            requests:
              cpu: 250m
              memory: 256Mi
            limits:
              memory: 2Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
      volumes:
        - name: config
          configMap:
            name: vixy-config
