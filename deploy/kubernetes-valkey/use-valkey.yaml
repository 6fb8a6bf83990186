apiVersion: apps/v1
kind: Deployment
metadata:
  name: vixy
spec:
  template:
    spec:
      containers:
        - name: vixy
          env:
            - name: VALKEY_PASSWORD
              valueFrom:
                secretKeyRef: { name: vixy-valkey, key: password }
            - name: VIXY_STATE_URL
              value: redis://:$(VALKEY_PASSWORD)@vixy-valkey:6379
---
apiVersion: v1
kind: Service
metadata:
  name: vixy
spec:
  # Any replica can answer for any filter.
  sessionAffinity: None
