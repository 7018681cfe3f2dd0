{{- define "cobweb.pod" -}}
{{- $name := include "cobweb.name" . }}
{{- $daemon := eq .Values.kind "DaemonSet" }}
{{- $containerd := .Values.containerd }}
{{- if and $containerd.enabled (not (and $daemon .Values.hostPort $containerd.registries .Values.config.repo)) }}
{{- fail "containerd.enabled needs kind: DaemonSet, a hostPort, and the registries in both containerd.registries and config.repo" }}
{{- end -}}
metadata:
  labels:
    {{- include "cobweb.labels" . | nindent 4 }}
    {{- include "cobweb.zoneSelector" . | indent 4 }}
    {{- with .Values.podLabels }}{{ toYaml . | nindent 4 }}{{ end }}
  annotations:
    # A new config restarts the pods one by one. A new secret needs no restart.
    checksum/config: {{ include "cobweb.config" . | sha256sum | quote }}
    {{- with .Values.podAnnotations }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  automountServiceAccountToken: false
  # They would be variables named COBWEB_*, which the node takes for settings.
  enableServiceLinks: false
  # The sleep below, both stages of the drain, and some to spare.
  terminationGracePeriodSeconds: {{ add 20 (mul 2 .Values.drainSeconds) }}
  securityContext:
    runAsUser: 65532
    runAsGroup: 65532
    fsGroup: 65532
    fsGroupChangePolicy: OnRootMismatch
    seccompProfile: {type: RuntimeDefault}
  {{- range $key := list "imagePullSecrets" "priorityClassName" "tolerations" "affinity" }}
  {{- with get $.Values $key }}
  {{ $key }}: {{ toJson . }}
  {{- end }}
  {{- end }}
  {{- with merge (empty .zone | ternary (dict) (dict .Values.zoneLabel .zone)) .Values.nodeSelector }}
  nodeSelector: {{ toJson . }}
  {{- end }}
  {{- if $daemon }}
  initContainers:
    # Kubernetes makes a hostPath root's, whatever fsGroup says.
    - name: own-data
      image: {{ quote .Values.shellImage }}
      command: [chown, "65532:65532", /data]
      securityContext:
        {{- include "cobweb.confined" . | nindent 8 }}
        runAsUser: 0
        capabilities: {drop: [ALL], add: [CHOWN]}
      volumeMounts: [{name: data, mountPath: /data}]
  {{- else }}
  topologySpreadConstraints:
    {{- range list "topology.kubernetes.io/zone" "kubernetes.io/hostname" }}
    - topologyKey: {{ . }}
      maxSkew: 1
      whenUnsatisfiable: ScheduleAnyway
      labelSelector:
        matchLabels: {{- include "cobweb.selector" $ | nindent 10 }}
    {{- end }}
  {{- end }}
  containers:
    - name: cobweb
      image: {{ printf "%s:%s" (required "set image.repository to where you pushed the image" .Values.image.repository) (.Values.image.tag | default .Chart.AppVersion) | quote }}
      imagePullPolicy: {{ .Values.image.pullPolicy }}
      args:
        - run
        - --config=/etc/cobweb/config/cobweb.toml
        - --secret-file=/etc/cobweb/secret/secret
        - --discover={{ $name }}-peers.{{ .Release.Namespace }}.svc.{{ trimSuffix "." .Values.clusterDomain }}.
        {{- range .Values.discover }}
        - {{ print "--discover=" . | quote }}
        {{- end }}
        - --drain={{ int .Values.drainSeconds }}s
      env:
        - name: COBWEB_NAME
          valueFrom: {fieldRef: {fieldPath: {{ $daemon | ternary "spec.nodeName" "metadata.name" }}}}
        {{- if .zone }}
        - {name: COBWEB_ZONE, value: {{ quote .zone }}}
        {{- else if and .Values.zoneLabel (not .Values.config.zone) }}
        - name: COBWEB_ZONE
          valueFrom: {fieldRef: {fieldPath: "metadata.labels['{{ .Values.zoneLabel }}']"}}
        {{- end }}
      ports:
        - name: proxy
          containerPort: 8888
          {{- with .Values.hostPort }}
          hostPort: {{ int . }}
          {{- end }}
        - {name: admin, containerPort: 8889}
        - {name: peer, containerPort: 8890}
      # The admin port answers from the first moment, however long the store takes to open.
      livenessProbe:
        httpGet: {path: /healthz, port: admin}
        timeoutSeconds: 5
        failureThreshold: 6
      readinessProbe:
        httpGet: {path: /readyz, port: admin}
        periodSeconds: 2
        timeoutSeconds: 2
      lifecycle:
        # Services go on sending new clients for a moment after a pod is told to stop.
        preStop: {sleep: {seconds: 5}}
      resources: {{ toJson .Values.resources }}
      securityContext:
        {{- include "cobweb.confined" . | nindent 8 }}
        runAsNonRoot: true
        capabilities: {drop: [ALL]}
      volumeMounts:
        - {name: data, mountPath: /data}
        - {name: config, mountPath: /etc/cobweb/config, readOnly: true}
        - {name: secret, mountPath: /etc/cobweb/secret, readOnly: true}
        {{- with .Values.extraVolumeMounts }}{{ toYaml . | nindent 8 }}{{ end }}
    {{- if $containerd.enabled }}
    - name: containerd-settings
      image: {{ quote .Values.shellImage }}
      command: {{ concat (list "sh" "/etc/cobweb/config/containerd.sh") $containerd.registries | toJson }}
      env:
        - {name: RELEASE, value: "{{ .Release.Namespace }}/{{ .Release.Name }}"}
        - {name: CONFIG_PATH, value: /certs.d}
        - {name: HOST_PORT, value: "{{ int .Values.hostPort }}"}
        - {name: HOST_IP, valueFrom: {fieldRef: {fieldPath: status.hostIP}}}
      resources:
        requests: {cpu: 1m, memory: 16Mi}
        limits: {memory: 32Mi}
      securityContext:
        {{- include "cobweb.confined" . | nindent 8 }}
        runAsUser: 0
        capabilities: {drop: [ALL]}
      volumeMounts:
        - {name: config, mountPath: /etc/cobweb/config, readOnly: true}
        - {name: containerd, mountPath: /certs.d}
    {{- end }}
  volumes:
    - name: config
      configMap: {name: {{ $name }}}
    - name: secret
      secret:
        secretName: {{ .Values.secret.existingName | default $name | quote }}
        defaultMode: 288 # 0440. The node refuses a secret that everyone can read.
    {{- if $daemon }}
    - name: data
      hostPath:
        path: {{ .Values.storage.hostPath | default (printf "/var/lib/cobweb-%s-%s" .Release.Namespace .Release.Name) | quote }}
        type: DirectoryOrCreate
    {{- end }}
    {{- if $containerd.enabled }}
    - name: containerd
      hostPath: {path: {{ quote $containerd.configPath }}, type: DirectoryOrCreate}
    {{- end }}
    {{- with .Values.extraVolumes }}{{ toYaml . | nindent 4 }}{{ end }}
{{- end }}
