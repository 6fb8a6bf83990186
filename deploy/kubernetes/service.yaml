apiVersion: v1
kind: Service
metadata:
  name: vixy
  labels:
    app.kubernetes.io/name: vixy
spec:
  selector:
    app.kubernetes.io/name: vixy
  # A filter lives in one replica's memory, so its client must keep reaching that replica.
  sessionAffinity: ClientIP
  ports:
    - name: http
      port: 8080
      targetPort: http
