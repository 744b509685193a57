{{/* At most 52 characters, since Kubernetes puts a StatefulSet's name and a hash into one label. */}}
{{- define "sinter.fullname" -}}
{{- $name := contains "sinter" .Release.Name | ternary .Release.Name (printf "%s-sinter" .Release.Name) -}}
{{- .Values.fullnameOverride | default $name | replace "." "-" | trunc 52 | trimSuffix "-" -}}
{{- end }}

{{- define "sinter.headless" -}}
{{ include "sinter.fullname" . }}-headless
{{- end }}

{{- define "sinter.serviceAccount" -}}
{{ .Values.serviceAccount.name | default (.Values.serviceAccount.create | ternary (include "sinter.fullname" .) "default") }}
{{- end }}

{{- define "sinter.image" -}}
{{- with .Values.image -}}
{{ .repository }}{{ if .digest }}@{{ .digest }}{{ else }}:{{ .tag | default $.Chart.AppVersion }}{{ end }}
{{- end -}}
{{- end }}

{{- define "sinter.selector" -}}
app.kubernetes.io/name: sinter
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "sinter.labels" -}}
{{ include "sinter.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service | quote }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" | quote }}
{{- end }}
