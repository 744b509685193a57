# The context is build/minio, which scripts/compose-up fills. MinIO is under the AGPL.
FROM scratch
COPY root/ /
COPY --chown=65532:65532 writable/ /
USER 65532:65532
ENV PATH=/bin HOME=/tmp MINIO_UPDATE=off MINIO_CALLHOME_ENABLE=off
EXPOSE 9000
ENTRYPOINT ["minio"]
CMD ["server", "/data"]
