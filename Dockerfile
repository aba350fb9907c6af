# The image has the static program and nothing else, so it builds without a registry.
# Run packaging/build first, which fills dist/image. See docs/install.md.
FROM scratch
ARG TARGETARCH
COPY dist/image/$TARGETARCH/ringstore /usr/bin/ringstore
COPY --chown=7400:7400 dist/image/empty /var/lib/ringstore
COPY --chown=7400:7400 dist/image/empty /run/invitations
COPY --chown=7400:7400 dist/image/empty /tmp
USER 7400:7400
ENV PATH=/usr/bin RINGSTORE_PROFILE=/var/lib/ringstore/client.yaml
VOLUME /var/lib/ringstore
EXPOSE 7400 7480
HEALTHCHECK --interval=10s --start-period=2m CMD ["ringstore", "ready", "--dir", "/var/lib/ringstore"]
CMD ["ringstore", "node", "--dir", "/var/lib/ringstore"]
