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
      # Longer than shutdown_delay_ms and shutdown_timeout_ms together.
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
          env:
            - name: NODE_OPTIONS
              value: --max-old-space-size=2048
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
          # /ready would fail on every pod at once when one layer is down, and so take away the other.
          readinessProbe:
            httpGet:
              path: /ready/proxy
              port: http
            periodSeconds: 2
            timeoutSeconds: 2
          # The limit is the most that the defaults under [limits] and the heap above can take.
          resources:
            requests:
              cpu: 250m
              memory: 512Mi
            limits:
              memory: 7Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
      volumes:
        - name: config
          configMap:
            name: vixy-config
