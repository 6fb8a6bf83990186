# The Secret is not kept here. Create it first:
#   kubectl create secret generic vixy-keys --from-literal=PROVIDER_KEY=... \
#     --from-literal=VIXY_ADMIN_TOKEN="$(openssl rand -hex 32)" \
#     --from-literal=VALIDATOR_TOKEN="$(openssl rand -hex 32)" \
#     --from-literal=APP_TOKEN="$(openssl rand -hex 32)"
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - deployment.yaml
  - service.yaml
  - disruption-budget.yaml
  # With the Prometheus Operator, add pod-monitor.yaml.

# The ConfigMap's name carries a hash of the file, so a change replaces the pods one at a time.
configMapGenerator:
  - name: vixy-config
    files: [config.toml]

# Build vixy's Dockerfile, push the image, and name it here.
images:
  - name: vixy-ts
    newName: registry.example/vixy-ts
    newTag: 0.2.0
