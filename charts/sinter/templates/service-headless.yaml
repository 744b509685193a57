apiVersion: v1
kind: Service
metadata:
  name: {{ include "sinter.headless" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "sinter.labels" . | nindent 4 }}
    app.kubernetes.io/component: peers
spec:
  clusterIP: None
  # Peers fetch parts from a replica that is starting or draining, too.
  publishNotReadyAddresses: true
  selector:
    {{- include "sinter.selector" . | nindent 4 }}
  ports:
    - name: http
      port: 8470
      targetPort: http
      appProtocol: {{ include "sinter.scheme" . }}
