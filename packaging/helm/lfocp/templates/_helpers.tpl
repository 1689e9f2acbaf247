{{- define "lfocp.selector" -}}
app.kubernetes.io/name: lfocp
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* Takes the chart's context, and more labels. */}}
{{- define "lfocp.metadata" -}}
{{- $chart := first . -}}
name: {{ $chart.Release.Name | quote }}
namespace: {{ $chart.Release.Namespace | quote }}
labels:
  {{- include "lfocp.selector" $chart | nindent 2 }}
  app.kubernetes.io/version: {{ $chart.Chart.AppVersion | quote }}
  {{- with last . }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}

{{- define "lfocp.image" -}}
image: {{ printf "%s:%s" .Values.image.repository (include "lfocp.value" (.Values.image.tag | default .Chart.AppVersion)) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
{{- end }}

{{/* As lfocpd reads it. Helm itself would write 100000000 as 1e+08. */}}
{{- define "lfocp.value" -}}
{{- if kindIs "string" . }}{{ . }}{{ else if kindIs "slice" . }}{{ join "," . }}{{ else }}{{ toJson . }}{{ end }}
{{- end }}

{{/* The socket's place in the container. Its directory is mounted, since the runtime makes it anew. */}}
{{- define "lfocp.socket" -}}
/runtime/{{ base .Values.runtimeSocket }}
{{- end }}

{{- define "lfocp.arguments" -}}
{{- $all := dict "keep_trying" 1 "wait_for_cgroup" 1 }}
{{- with .Values.qosPriorities }}
  {{- $entries := list }}
  {{- range $class, $priority := . }}
    {{- $entries = append $entries (printf "%s:%s" $class (include "lfocp.value" $priority)) }}
  {{- end }}
  {{- $_ := set $all "qos_priorities" $entries }}
{{- end }}
{{- if .Values.annotationNamespaces }}
  {{- $_ := set $all "annotation_namespaces" .Values.annotationNamespaces }}
  {{- $_ := set $all "runtime_socket" (include "lfocp.socket" .) }}
{{- end }}
{{- range $name, $value := .Values.parameters }}
  {{- if has $name (list "qos_priorities" "annotation_namespaces" "runtime_socket") }}
    {{- fail (printf "parameters.%s has a value of its own in the chart; set %s instead" $name (camelcase $name | untitle)) }}
  {{- end }}
  {{- $_ := set $all $name $value }}
{{- end }}
{{- range $name, $value := $all }}
{{- /* The kubelet would expand $(NAME). */}}
- {{ printf "%s=%s" $name (include "lfocp.value" $value) | replace "$" "$$" | quote }}
{{- end }}
{{- end }}
