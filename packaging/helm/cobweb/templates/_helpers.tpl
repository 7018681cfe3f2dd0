{{/* Short enough for a StatefulSet's revision label, and for the suffix -peers. */}}
{{- define "cobweb.name" -}}
{{ contains "cobweb" .Release.Name | ternary .Release.Name (print .Release.Name "-cobweb") | replace "." "-" | trunc 52 | trimSuffix "-" }}
{{- end }}

{{- define "cobweb.selector" -}}
app.kubernetes.io/name: cobweb
app.kubernetes.io/instance: {{ quote .Release.Name }}
{{- end }}

{{/* The name of the DaemonSet or StatefulSet for .zone, which is empty without the value zones. */}}
{{- define "cobweb.workload" -}}
{{- $name := list (include "cobweb.name" .) .zone | compact | join "-" | lower | replace "." "-" | replace "_" "-" }}
{{- if gt (len $name) 52 }}
{{- fail (printf "%s is longer than the 52 characters that Kubernetes allows: shorten the release's name" $name) }}
{{- end }}
{{- $name }}
{{- end }}

{{- define "cobweb.zoneSelector" -}}
{{- with .zone }}
cobweb/zone: {{ quote . }}
{{- end }}
{{- end }}

{{- define "cobweb.labels" -}}
{{ include "cobweb.selector" . }}
app.kubernetes.io/version: {{ quote .Chart.AppVersion }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{- define "cobweb.metadata" -}}
name: {{ include "cobweb.name" . }}
namespace: {{ quote .Release.Namespace }}
labels: {{- include "cobweb.labels" . | nindent 2 }}
{{- end }}

{{/* JSON's values are TOML's too. toToml would write the number 2 as 2.0. */}}
{{- define "cobweb.config" -}}
{{- $tables := dict }}
{{- range $key, $value := .Values.config }}
{{- if has $key (list "name" "data-dir" "listen" "admin-listen" "peer-listen" "secret-file" "discover" "drain") }}
{{- fail (printf "config.%s is set by the chart: remove it, and see values.yaml for the value to use" $key) }}
{{- end }}
{{- if and (kindIs "slice" $value) $value (kindIs "map" (first $value)) }}
{{- $_ := set $tables $key $value }}
{{- else if not (kindIs "invalid" $value) }}
{{ $key }} = {{ toJson $value }}
{{- end }}
{{- end }}
{{- range $name, $list := $tables }}
{{- range $list }}

[[{{ $name }}]]
{{- range $key, $value := . }}
{{ $key }} = {{ toJson $value }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}

{{- define "cobweb.confined" -}}
allowPrivilegeEscalation: false
readOnlyRootFilesystem: true
{{- end }}
