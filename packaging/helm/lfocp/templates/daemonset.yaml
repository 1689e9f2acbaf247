apiVersion: apps/v1
kind: DaemonSet
metadata:
  {{- include "lfocp.metadata" (list . nil) | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "lfocp.selector" . | nindent 6 }}
  updateStrategy:
    type: RollingUpdate
    rollingUpdate:
      # Only one daemon at a time can manage a node's cache.
      maxSurge: 0
      maxUnavailable: {{ .Values.maxUnavailable }}
  template:
    metadata:
      labels:
        {{- include "lfocp.selector" . | nindent 8 }}
      annotations:
        {{- $scrape := dict "prometheus.io/scrape" "true" "prometheus.io/port" (toString .Values.metrics.port) }}
        {{- $own := dict "kubectl.kubernetes.io/default-container" "daemon" }}
        {{- merge (dict) .Values.podAnnotations $own (ternary (dict) $scrape .Values.podMonitor.enabled) | toYaml | nindent 8 }}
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
          {{- include "lfocp.image" . | nindent 10 }}
          args:
            {{- include "lfocp.arguments" . | trim | nindent 12 }}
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
            {{- toYaml .Values.resources.daemon | nindent 12 }}
          volumeMounts:
            - {name: run, mountPath: /run}
            - {name: file-systems, mountPath: /sys/fs}
            - {name: cgroups, mountPath: /sys/fs/cgroup, readOnly: true}
            - {name: pod-logs, mountPath: /var/log/pods, readOnly: true}
            {{- if .Values.annotationNamespaces }}
            # Without the propagation it would keep the mounts of other pods alive.
            - {name: runtime, mountPath: /runtime, readOnly: true, mountPropagation: HostToContainer}
            {{- end }}
        # What listens on the network has no capability.
        - name: metrics
          {{- include "lfocp.image" . | nindent 10 }}
          command: [lfocpctl, metrics]
          args:
            - --listen=:{{ .Values.metrics.port }}
            {{- if not .Values.metrics.programs }}
            - --no-programs
            {{- end }}
          ports:
            - {name: metrics, containerPort: {{ .Values.metrics.port }}}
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
            {{- toYaml .Values.resources.metrics | nindent 12 }}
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
          hostPath: {path: {{ .Values.podLogsDirectory | quote }}, type: Directory}
        {{- if .Values.annotationNamespaces }}
        # For their annotations.
        - name: runtime
          hostPath: {path: {{ dir .Values.runtimeSocket | quote }}, type: Directory}
        {{- end }}
      {{- range $field := list "imagePullSecrets" "nodeSelector" "tolerations" "affinity" "priorityClassName" }}
      {{- with get $.Values $field }}
      {{- dict $field . | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
