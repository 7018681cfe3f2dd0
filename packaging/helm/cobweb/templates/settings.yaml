apiVersion: v1
kind: ConfigMap
metadata: {{- include "cobweb.metadata" . | nindent 2 }}
data:
  cobweb.toml: |
    {{- include "cobweb.config" . | trim | nindent 4 }}
  {{- if .Values.containerd.enabled }}
  containerd.sh: {{ .Files.Get "files/containerd.sh" | toJson }}
  {{- end }}
{{- if not .Values.secret.existingName }}
---
apiVersion: v1
kind: Secret
metadata: {{- include "cobweb.metadata" . | nindent 2 }}
data:
  secret: {{ lookup "v1" "Secret" .Release.Namespace (include "cobweb.name" .) | dig "data" "secret" (randAlphaNum 48 | b64enc) | quote }}
{{- end }}
