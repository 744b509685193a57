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
      {{- if .Values.auth.existingSecret }}
      authorization:
        type: Bearer
        credentials:
          name: {{ .Values.auth.existingSecret | quote }}
          key: {{ .Values.auth.tokenKey | quote }}
      {{- end }}
{{- end }}
