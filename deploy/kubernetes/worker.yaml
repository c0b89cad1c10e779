# Workers call partners, so they need a way out to the endpoints that are registered.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: orderloop-worker
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: orderloop, app.kubernetes.io/component: worker }
  template:
    metadata:
      labels: { app.kubernetes.io/name: orderloop, app.kubernetes.io/component: worker }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: worker
          image: orderloop
          args: [serve, --role=worker, "--listen=:8080", --behind-proxy, --config=/etc/orderloop/config.yaml]
          envFrom:
            - configMapRef: { name: orderloop-environment }
            - secretRef: { name: orderloop }
          env:
            - { name: GOMEMLIMIT, value: 1200MiB }
          ports:
            - { name: http, containerPort: 8080 }
          startupProbe: # A start may be migrating, or indexing again.
            httpGet: { path: /healthz, port: http }
            failureThreshold: 360
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 3
            timeoutSeconds: 3
          resources:
            requests: { cpu: 250m, memory: 256Mi }
            limits: { memory: 1536Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/orderloop, readOnly: true }
      volumes:
        - name: config
          configMap: { name: orderloop-config }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: orderloop-worker
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: orderloop, app.kubernetes.io/component: worker }
