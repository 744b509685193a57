{{/* Names all that is missing at once. The schema cannot ask for these, since the defaults must pass it. */}}
{{- define "sinter.check" -}}
{{- $faults := list -}}
{{- if not .Values.image.repository -}}
  {{- $faults = append $faults "set image.repository: no image is published, so push the one from scripts/release to your registry" -}}
{{- end -}}
{{- if not .Values.etcd.endpoints -}}
  {{- $faults = append $faults "set etcd.endpoints, such as {http://etcd:2379}: the chart runs no etcd" -}}
{{- end -}}
{{- if not .Values.store.url -}}
  {{- $faults = append $faults "set store.url to s3://BUCKET/PREFIX: the chart runs no store" -}}
{{- end -}}
{{- if not (or .Values.auth.existingSecret .Values.auth.allowAnonymous) -}}
  {{- $faults = append $faults "set auth.existingSecret to a Secret that holds a token, or auth.allowAnonymous if the network is trusted" -}}
{{- end -}}
{{- if and .Values.auth.existingSecret .Values.auth.allowAnonymous -}}
  {{- $faults = append $faults "unset auth.allowAnonymous or auth.existingSecret: a replica that has a token always asks for it" -}}
{{- end -}}
{{- with .Values.auth -}}
  {{- if and .readOnly.existingSecret (not .existingSecret) -}}
    {{- $faults = append $faults "auth.readOnly needs auth.existingSecret: with no token, anyone may change everything" -}}
  {{- else if and .existingSecret (eq .existingSecret .readOnly.existingSecret) (eq .tokenKey .readOnly.tokenKey) -}}
    {{- $faults = append $faults "set auth.readOnly.tokenKey to another key: the two tokens must differ" -}}
  {{- end -}}
{{- end -}}
{{- with .Values.etcd -}}
  {{- if ne (empty .user) (empty .existingSecret) -}}
    {{- $faults = append $faults "set etcd.user and etcd.existingSecret together" -}}
  {{- end -}}
  {{- if and .tls.existingSecret (contains "http://" (join "," .endpoints)) -}}
    {{- $faults = append $faults "etcd.tls needs https:// in etcd.endpoints" -}}
  {{- end -}}
{{- end -}}
{{- if and .Values.serviceAccount.annotations (not .Values.serviceAccount.create) -}}
  {{- $faults = append $faults "serviceAccount.annotations needs serviceAccount.create; annotate an existing account yourself" -}}
{{- end -}}
{{- $owners := dict "token" "auth.existingSecret" "drain-timeout" "shutdown.drainSeconds" "memory-limit" "resources.limits.memory"
    "disk-limit" "scratch.partsPercent" "etcd" "etcd.endpoints" "store" "store.url" "allow-anonymous" "auth.allowAnonymous"
    "read-token" "auth.readOnly.existingSecret" "etcd-password" "etcd.existingSecret" "tls-cert" "tls.existingSecret"
    "tls-key" "tls.existingSecret" -}}
{{- range .Values.extraArgs -}}
  {{- $flag := regexFind "^--[a-z0-9-]+" . | trimPrefix "--" -}}
  {{- if hasKey $owners $flag -}}
    {{- $faults = append $faults (printf "take --%s out of extraArgs and set %s" $flag (get $owners $flag)) -}}
  {{- else if has $flag (list "name" "listen" "advertise" "data-dir") -}}
    {{- $faults = append $faults (printf "take --%s out of extraArgs: the chart sets it for each pod" $flag) -}}
  {{- end -}}
{{- end -}}
{{- if $faults -}}
  {{- fail (printf "Sinter cannot run with these values:\n- %s" (join "\n- " $faults)) -}}
{{- end -}}
{{- end }}
