{{- if and .Values.zones (or .Values.config.zone (not .Values.zoneLabel)) }}
{{- fail "zones needs a zoneLabel to find the machines by, and no config.zone" }}
{{- end }}
{{- range .Values.zones | default (list "") }}
{{- with dict "zone" . "Values" $.Values "Release" $.Release "Chart" $.Chart }}
---
apiVersion: apps/v1
kind: {{ .Values.kind }}
metadata:
  name: {{ include "cobweb.workload" . }}
  namespace: {{ quote .Release.Namespace }}
  labels: {{- include "cobweb.labels" . | nindent 4 }}
spec:
  selector:
    matchLabels:
      {{- include "cobweb.selector" . | nindent 6 }}
      {{- include "cobweb.zoneSelector" . | indent 6 }}
  # Lets a restarted node settle in before the next one stops.
  minReadySeconds: 5
  template: {{- include "cobweb.pod" . | nindent 4 }}
{{- if eq .Values.kind "StatefulSet" }}
  replicas: {{ int .Values.replicas }}
  serviceName: {{ include "cobweb.name" . }}-peers
  # Scaling down stops one pod at a time, so each has peers to hand over to.
  podManagementPolicy: OrderedReady
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: {{ quote .Values.storage.size }}}}
        {{- with .Values.storage.className }}
        storageClassName: {{ quote . }}
        {{- end }}
{{- end }}
{{- end }}
{{- end }}
{{- if eq .Values.kind "StatefulSet" }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{- include "cobweb.metadata" . | nindent 2 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{- include "cobweb.selector" . | nindent 6 }}
{{- end }}
