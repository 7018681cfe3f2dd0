apiVersion: v1
kind: Service
metadata: {{- include "cobweb.metadata" . | nindent 2 }}
spec:
  selector: {{- include "cobweb.selector" . | nindent 4 }}
  ports:
    - {name: proxy, port: 8888, targetPort: proxy}
  {{- with .Values.trafficDistribution }}
  trafficDistribution: {{ quote . }}
  {{- end }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ include "cobweb.name" . }}-peers
  namespace: {{ quote .Release.Namespace }}
  labels:
    {{- include "cobweb.labels" . | nindent 4 }}
    app.kubernetes.io/component: peers
spec:
  clusterIP: None
  # A new node is ready only once it has found the others.
  publishNotReadyAddresses: true
  selector: {{- include "cobweb.selector" . | nindent 4 }}
  ports:
    - {name: peer, port: 8890, targetPort: peer}
    - {name: admin, port: 8889, targetPort: admin}
{{- if .Values.serviceMonitor.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "cobweb.metadata" . | nindent 2 }}
  {{- with .Values.serviceMonitor.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  selector:
    matchLabels:
      {{- include "cobweb.selector" . | nindent 6 }}
      app.kubernetes.io/component: peers
  endpoints:
    - {port: admin, path: /metrics, interval: {{ quote .Values.serviceMonitor.interval }}}
{{- end }}
