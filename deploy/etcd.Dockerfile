# The context is build/etcd, which scripts/compose-up fills.
FROM scratch
COPY root/ /
COPY --chown=65532:65532 writable/ /
USER 65532:65532
ENV PATH=/bin ETCD_DATA_DIR=/data/etcd
EXPOSE 2379
ENTRYPOINT ["etcd"]
