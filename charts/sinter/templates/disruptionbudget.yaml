{{- if .Values.disruptionBudget.enabled -}}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "sinter.fullname" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "sinter.labels" . | nindent 4 }}
spec:
  maxUnavailable: {{ .Values.disruptionBudget.maxUnavailable }}
  selector:
    matchLabels:
      {{- include "sinter.selector" . | nindent 6 }}
{{- end }}
