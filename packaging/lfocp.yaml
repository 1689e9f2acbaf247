# Made from packaging/helm/lfocp by `make manifest`. See docs/cluster.md.
---
# Source: lfocp/templates/daemonset.yaml
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: "lfocp"
  namespace: "kube-system"
  labels:
    app.kubernetes.io/name: lfocp
    app.kubernetes.io/instance: "lfocp"
    app.kubernetes.io/version: "0.1.0"
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: lfocp
      app.kubernetes.io/instance: "lfocp"
  updateStrategy:
    type: RollingUpdate
    rollingUpdate:
      # Only one daemon at a time can manage a node's cache.
      maxSurge: 0
      maxUnavailable: 10%
  template:
    metadata:
      labels:
        app.kubernetes.io/name: lfocp
        app.kubernetes.io/instance: "lfocp"
      annotations:
        kubectl.kubernetes.io/default-container: daemon
        prometheus.io/port: "9757"
        prometheus.io/scrape: "true"
    spec:
      # perf and resctrl know every thread by the host's id.
      hostPID: true
      # It never talks to the API server.
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        # resctrl, the daemon's socket and the kubelet's logs are root's.
        runAsUser: 0
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: daemon
          image: "localhost/lfocp:0.1.0"
          imagePullPolicy: IfNotPresent
          args:
            - "group_by=unit"
            - "keep_trying=1"
            - "wait_for_cgroup=1"
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
              add:
                - SYS_ADMIN # To count on every CPU, and to mount resctrl if the node has not.
                - SYS_PTRACE # To enter the host's cgroup namespace, where the pods' paths are.
                - DAC_OVERRIDE # resctrl's directories are read-only by their mode.
                - IPC_LOCK # For perf's rings, if other tools have used up root's allowance.
                - SYS_NICE # A round that is late spoils a sweep.
            # The runtimes' own profiles forbid that mount, and all writes to resctrl.
            appArmorProfile:
              type: Unconfined
            seLinuxOptions:
              type: spc_t
          # They ask only whether it answers. A restart would not help one that is degraded, and
          # a node with no cache allocation must not hold a rollout up.
          startupProbe:
            exec: &answers
              command: [lfocpctl, get, enabled]
            periodSeconds: 2
            timeoutSeconds: 10
            failureThreshold: 60
          livenessProbe:
            exec: *answers
            periodSeconds: 30
            timeoutSeconds: 10
          terminationMessagePolicy: FallbackToLogsOnError
          resources:
            limits:
              cpu: "1"
              memory: 1Gi
            requests:
              cpu: 50m
              memory: 64Mi
          volumeMounts:
            - {name: run, mountPath: /run}
            - {name: file-systems, mountPath: /sys/fs}
            - {name: cgroups, mountPath: /sys/fs/cgroup, readOnly: true}
            - {name: pod-logs, mountPath: /var/log/pods, readOnly: true}
        # What listens on the network has no capability.
        - name: metrics
          image: "localhost/lfocp:0.1.0"
          imagePullPolicy: IfNotPresent
          command: [lfocpctl, metrics]
          args:
            - --listen=:9757
          ports:
            - {name: metrics, containerPort: 9757}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
            # The daemon's socket and the host's files have labels that a container may not use.
            seLinuxOptions:
              type: spc_t
          readinessProbe:
            httpGet: &listens
              path: /healthz
              port: metrics
            timeoutSeconds: 5
          livenessProbe:
            httpGet: *listens
            periodSeconds: 30
            timeoutSeconds: 5
          terminationMessagePolicy: FallbackToLogsOnError
          resources:
            limits:
              cpu: 500m
              memory: 128Mi
            requests:
              cpu: 10m
              memory: 16Mi
          volumeMounts:
            - {name: run, mountPath: /run, readOnly: true}
            - {name: cgroups, mountPath: /sys/fs/cgroup, readOnly: true}
            - {name: pod-logs, mountPath: /var/log/pods, readOnly: true}
      volumes:
        # For the daemon's socket, and lfocpctl's locks.
        - name: run
          emptyDir: {medium: Memory, sizeLimit: 1Mi}
        # For resctrl. A node with no cache allocation has no /sys/fs/resctrl to mount.
        - name: file-systems
          hostPath: {path: /sys/fs, type: Directory}
        # To tell which pods are there.
        - name: cgroups
          hostPath: {path: /sys/fs/cgroup, type: Directory}
        # For the pods' names.
        - name: pod-logs
          hostPath: {path: "/var/log/pods", type: Directory}
      nodeSelector:
        kubernetes.io/arch: amd64
        kubernetes.io/os: linux
      tolerations:
      - operator: Exists
