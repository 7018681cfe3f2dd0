# Untested: no container engine was at hand when this was written.
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags='-s -w' -o /out/cobweb ./cmd/cobweb && mkdir /out/data

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/cobweb /usr/bin/cobweb
COPY --from=build --chown=65532:65532 /out/data /data
USER 65532:65532
# A container's loopback is out of reach, so the ports listen on every interface.
# Clients are still refused until COBWEB_ALLOW_CLIENT names them.
ENV COBWEB_DATA_DIR=/data COBWEB_LISTEN=:8888 COBWEB_ADMIN_LISTEN=:8889
VOLUME /data
EXPOSE 8888 8889 8890
HEALTHCHECK --interval=10s CMD ["cobweb", "status"]
ENTRYPOINT ["cobweb"]
CMD ["run"]
