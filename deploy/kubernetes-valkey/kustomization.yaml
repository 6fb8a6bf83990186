# The two replicas of ../kubernetes, acting as one through Valkey. Set that folder up first, then:
#   kubectl create secret generic vixy-valkey --from-literal=password="$(openssl rand -hex 32)"
#   kubectl apply -k .
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - ../kubernetes
  - valkey.yaml

patches:
  - path: use-valkey.yaml
