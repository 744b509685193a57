{{- include "sinter.check" . -}}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ include "sinter.fullname" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "sinter.labels" . | nindent 4 }}
spec:
  replicas: {{ int .Values.replicas }}
  serviceName: {{ include "sinter.headless" . }}
  # There is no leader, so no replica has to wait for another.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- include "sinter.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "sinter.labels" . | fromYaml) (.Values.podLabels | default dict) | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ include "sinter.serviceAccount" . | quote }}
      # Sinter does not call Kubernetes. Workload identity mounts a token of its own.
      automountServiceAccountToken: false
      # A Service named sinter would add SINTER_* variables, and Sinter reads its flags from those.
      enableServiceLinks: false
      # After the drain a replica gives 10 seconds to running requests and 10 to its last traces.
      terminationGracePeriodSeconds: {{ add .Values.shutdown.delaySeconds .Values.shutdown.drainSeconds 25 }}
      securityContext:
        {{- toYaml .Values.podSecurityContext | nindent 8 }}
      containers:
        - name: sinter
          image: {{ include "sinter.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            {{- include "sinter.args" . | nindent 12 }}
          env:
            {{- include "sinter.env" . | nindent 12 }}
          ports:
            - name: http
              containerPort: 8470
          # A replica answers nothing until it has loaded its tables.
          startupProbe:
            httpGet: {{ include "sinter.probe" (list . "/healthz") }}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: {{ include "sinter.probe" (list . "/healthz") }}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {{ include "sinter.probe" (list . "/readyz") }}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 3
          {{- if and .Values.shutdown.delaySeconds (semverCompare ">=1.30.0-0" .Capabilities.KubeVersion.Version) }}
          lifecycle:
            preStop:
              sleep:
                seconds: {{ int .Values.shutdown.delaySeconds }}
          {{- end }}
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            {{- toYaml .Values.securityContext | nindent 12 }}
          volumeMounts:
            - name: scratch
              mountPath: /data
            - name: tmp
              mountPath: /tmp
            {{- range $name, $_ := include "sinter.certificates" . | fromYaml }}
            - name: {{ $name }}
              mountPath: /{{ $name }}
              readOnly: true
            {{- end }}
            {{- with .Values.extraVolumeMounts }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
      volumes:
        # For commands run with kubectl exec. The replica keeps its own temporary files in /data.
        - name: tmp
          emptyDir: {}
        {{- if not .Values.scratch.claim.enabled }}
        - name: scratch
          emptyDir:
            sizeLimit: {{ .Values.scratch.size }}
        {{- end }}
        {{- range $name, $secret := include "sinter.certificates" . | fromYaml }}
        - name: {{ $name }}
          secret:
            secretName: {{ quote $secret }}
        {{- end }}
        {{- with .Values.extraVolumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      topologySpreadConstraints:
        {{- if .Values.topologySpreadConstraints }}
        {{- toYaml .Values.topologySpreadConstraints | nindent 8 }}
        {{- else }}
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "sinter.selector" . | nindent 14 }}
        {{- end }}
      {{- range $field := list "imagePullSecrets" "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
      {{- with get $.Values $field }}
      {{- dict $field . | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
  {{- if .Values.scratch.claim.enabled }}
  # A claim holds nothing that the store and the log cannot give again.
  persistentVolumeClaimRetentionPolicy:
    whenDeleted: Delete
    whenScaled: Delete
  volumeClaimTemplates:
    - metadata:
        name: scratch
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.scratch.claim.storageClassName }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests:
            storage: {{ .Values.scratch.size }}
  {{- end }}
