# The context is build/sidecar, which the tests fill.
FROM scratch
COPY sidecar /bin/
USER 65532:65532
ENTRYPOINT ["/bin/sidecar"]
