# The context is build/sinter, which scripts/compose-up fills.
FROM scratch
COPY root/ /
COPY --chown=65532:65532 writable/ /
USER 65532:65532
ENV PATH=/bin HOME=/tmp SINTER_DATA_DIR=/data SINTER_LISTEN=0.0.0.0:8470
EXPOSE 8470
ENTRYPOINT ["sinter"]
CMD ["serve"]
