# PostgreSQL and Temporal are yours to provide. Set the image and the two values below, then:
#   kubectl create secret generic orderloop --from-env-file=secrets.env
#   kubectl apply -k deploy/kubernetes
# secrets.env holds ORDERLOOP_DATABASE_URL, ORDERLOOP_OPERATOR_TOKEN and ORDERLOOP_SECRET_KEY.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [api.yaml, worker.yaml]
images:
  - { name: orderloop, newName: orderloop, newTag: latest }
configMapGenerator:
  - name: orderloop-environment
    literals:
      - ORDERLOOP_TEMPORAL_ADDRESS=temporal-frontend:7233
      - ORDERLOOP_PUBLIC_URL=https://orders.example.org
  - name: orderloop-config
    files: [config.yaml]
