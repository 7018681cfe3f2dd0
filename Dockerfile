# The image holds one static binary and the roots that it trusts. By default the
# binary is compiled here. To take it from scripts/package.sh, and pull nothing:
#
#   scripts/package.sh linux/amd64
#   docker build --build-arg FILES=packaged -t cobweb .
ARG FILES=compiled

FROM --platform=$BUILDPLATFORM docker.io/library/golang:1.26 AS compiled
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETARCH
RUN CGO_ENABLED=0 GOARCH=$TARGETARCH go build -trimpath -ldflags='-s -w' -o /out/cobweb ./cmd/cobweb && \
    cp /etc/ssl/certs/ca-certificates.crt /out/ && mkdir /out/data

FROM scratch AS packaged
ARG TARGETARCH
COPY dist/image/$TARGETARCH /out

FROM $FILES AS files

FROM scratch
COPY --from=files /out/ca-certificates.crt /etc/ssl/certs/
COPY --from=files /out/cobweb /usr/bin/cobweb
COPY --from=files --chown=65532:65532 /out/data /data
USER 65532:65532
# A container's loopback is out of reach, so the ports listen on every interface.
# Clients are still refused until COBWEB_ALLOW_CLIENT names them.
ENV COBWEB_DATA_DIR=/data COBWEB_LISTEN=:8888 COBWEB_ADMIN_LISTEN=:8889
VOLUME /data
EXPOSE 8888 8889 8890
HEALTHCHECK --interval=10s --start-period=1m CMD ["cobweb", "status"]
ENTRYPOINT ["cobweb"]
CMD ["run"]
