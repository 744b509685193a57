{{- if .Values.serviceMonitor.enabled -}}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "sinter.fullname" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- merge (include "sinter.labels" . | fromYaml) (.Values.serviceMonitor.labels | default dict) | toYaml | nindent 4 }}
spec:
  # Only the headless Service, so that each pod is scraped once.
  selector:
    matchLabels:
      {{- include "sinter.selector" . | nindent 6 }}
      app.kubernetes.io/component: peers
  endpoints:
    - port: http
      path: /metrics
      interval: {{ .Values.serviceMonitor.interval }}
      {{- $auth := ternary .Values.auth .Values.auth.readOnly (empty .Values.auth.readOnly.existingSecret) }}
      {{- if $auth.existingSecret }}
      authorization:
        type: Bearer
        credentials:
          name: {{ $auth.existingSecret | quote }}
          key: {{ $auth.tokenKey | quote }}
      {{- end }}
      {{- if .Values.tls.existingSecret }}
      scheme: https
      tlsConfig:
        # Prometheus calls a pod by its address, which is not in the certificate.
        serverName: {{ include "sinter.fullname" . }}.{{ .Release.Namespace }}.svc
        {{- with .Values.tls.caKey }}
        ca:
          secret:
            name: {{ $.Values.tls.existingSecret | quote }}
            key: {{ quote . }}
        {{- end }}
      {{- end }}
{{- end }}
