{{/* Quotes a value so that the kubelet expands no $(VARIABLE) in it, which could copy a secret into an argument. */}}
{{- define "sinter.literal" -}}
{{ replace "$" "$$" . | quote }}
{{- end }}

{{- define "sinter.diskLimit" -}}
{{- $unit := get (dict "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776) (trunc -2 .size) -}}
{{ mul (div (mul (regexFind "^[0-9]+" .size) $unit) 100) .partsPercent }}
{{- end }}

{{- define "sinter.scheme" -}}
{{ if .Values.tls.existingSecret }}https{{ else }}http{{ end }}
{{- end }}

{{/* The kubelet checks no certificate. */}}
{{- define "sinter.probe" -}}
{path: {{ index . 1 }}, port: http, scheme: {{ include "sinter.scheme" (index . 0) | upper }}}
{{- end }}

{{/* The Secrets that are mounted whole, each at /NAME, since the kubelet renews only those. */}}
{{- define "sinter.certificates" -}}
{{- with .Values.tls.existingSecret }}
tls: {{ quote . }}
{{- end }}
{{- with .Values.etcd.tls.existingSecret }}
etcd-tls: {{ quote . }}
{{- end }}
{{- end }}

{{- define "sinter.args" -}}
- serve
- --name=$(POD_NAME)
- --listen=:8470
- --advertise={{ include "sinter.scheme" . }}://$(POD_NAME).{{ include "sinter.headless" . }}.{{ .Release.Namespace }}.svc:8470
- --data-dir=/data
- --memory-limit=$(POD_MEMORY_LIMIT)
- --disk-limit={{ include "sinter.diskLimit" .Values.scratch }}
- --drain-timeout={{ int .Values.shutdown.drainSeconds }}s
- --log-format={{ .Values.log.format }}
- --log-level={{ .Values.log.level }}
- {{ include "sinter.literal" (print "--etcd=" (join "," .Values.etcd.endpoints)) }}
- {{ include "sinter.literal" (print "--etcd-prefix=" .Values.etcd.prefix) }}
- {{ include "sinter.literal" (print "--store=" .Values.store.url) }}
- --s3-driver={{ .Values.store.driver }}
{{- with .Values.store.endpoint }}
- {{ include "sinter.literal" (print "--s3-endpoint=" .) }}
{{- end }}
{{- if .Values.tls.existingSecret }}
- --tls-cert=/tls/tls.crt
- --tls-key=/tls/tls.key
{{- end }}
{{- with .Values.etcd }}
{{- if and .tls.existingSecret .tls.caKey }}
- --etcd-ca=/etcd-tls/{{ .tls.caKey }}
{{- end }}
{{- if and .tls.existingSecret .tls.clientCertificate }}
- --etcd-cert=/etcd-tls/tls.crt
- --etcd-key=/etcd-tls/tls.key
{{- end }}
{{- if .user }}
- {{ include "sinter.literal" (print "--etcd-user=" .user) }}
{{- end }}
{{- end }}
{{- if .Values.auth.allowAnonymous }}
- --allow-anonymous
{{- end }}
{{- range .Values.extraArgs }}
- {{ include "sinter.literal" . }}
{{- end }}
{{- end }}

{{/* Takes a list: the variable, the Secret and its key. */}}
{{- define "sinter.fromSecret" -}}
- name: {{ index . 0 }}
  valueFrom:
    secretKeyRef:
      name: {{ index . 1 | quote }}
      key: {{ index . 2 | quote }}
{{- end }}

{{- define "sinter.env" -}}
- name: POD_NAME
  valueFrom:
    fieldRef:
      fieldPath: metadata.name
- name: POD_MEMORY_LIMIT
  valueFrom:
    resourceFieldRef:
      resource: limits.memory
      divisor: "1"
{{- with .Values.auth }}
{{- if .existingSecret }}
{{ include "sinter.fromSecret" (list "SINTER_TOKEN" .existingSecret .tokenKey) }}
{{- end }}
{{- if .readOnly.existingSecret }}
{{ include "sinter.fromSecret" (list "SINTER_READ_TOKEN" .readOnly.existingSecret .readOnly.tokenKey) }}
{{- end }}
{{- end }}
{{- with .Values.etcd }}
{{- if .existingSecret }}
{{ include "sinter.fromSecret" (list "SINTER_ETCD_PASSWORD" .existingSecret .passwordKey) }}
{{- end }}
{{- end }}
{{- if .Values.tls.existingSecret }}
{{- /* These are variables so that commands run with kubectl exec have them too. */}}
- name: SINTER_SERVER
  value: https://$(POD_NAME).{{ include "sinter.headless" . }}.{{ .Release.Namespace }}.svc:8470
{{- with .Values.tls.caKey }}
- name: SINTER_TLS_CA
  value: /tls/{{ . }}
{{- end }}
{{- end }}
{{- with .Values.store }}
{{- if .existingSecret }}
{{ include "sinter.fromSecret" (list "AWS_ACCESS_KEY_ID" .existingSecret .accessKeyIdKey) }}
{{ include "sinter.fromSecret" (list "AWS_SECRET_ACCESS_KEY" .existingSecret .secretAccessKeyKey) }}
{{- end }}
{{- if .region }}
- name: AWS_REGION
  value: {{ .region | quote }}
{{- end }}
{{- end }}
{{- with .Values.otel }}
{{- if .endpoint }}
- name: OTEL_EXPORTER_OTLP_ENDPOINT
  value: {{ include "sinter.literal" .endpoint }}
- name: OTEL_EXPORTER_OTLP_PROTOCOL
  value: {{ .protocol }}
- name: OTEL_TRACES_SAMPLER
  value: parentbased_traceidratio
- name: OTEL_TRACES_SAMPLER_ARG
  value: {{ .sampleRatio | quote }}
{{- $attributes := list "k8s.pod.name=$(POD_NAME)" (print "k8s.namespace.name=" $.Release.Namespace) }}
{{- range $name, $value := .resourceAttributes }}
{{- $attributes = append $attributes (print $name "=" (urlquery $value | replace "+" "%20")) }}
{{- end }}
- name: OTEL_RESOURCE_ATTRIBUTES
  value: {{ join "," $attributes | quote }}
{{- if .existingSecret }}
{{ include "sinter.fromSecret" (list "OTEL_EXPORTER_OTLP_HEADERS" .existingSecret .headersKey) }}
{{- end }}
{{- end }}
{{- end }}
{{- with .Values.extraEnv }}
{{ toYaml . }}
{{- end }}
{{- end }}
