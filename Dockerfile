FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=0.0.0
RUN VERSION=$VERSION OUT=/out packaging/build "linux/$(go env GOARCH)" && mv /out/ringstore_*_linux_* /ringstore

FROM busybox:stable
COPY --from=build /ringstore /usr/bin/ringstore
COPY packaging/container-start /usr/bin/container-start
RUN adduser -D -H -u 7400 ringstore \
 && install -d -m 700 -o ringstore -g ringstore /var/lib/ringstore /run/invitations
USER ringstore
ENV RINGSTORE_PROFILE=/var/lib/ringstore/client.yaml
VOLUME /var/lib/ringstore
EXPOSE 7400 7480
CMD ["ringstore", "node", "--dir", "/var/lib/ringstore"]
