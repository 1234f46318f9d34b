# The agent, for discovery mode and for `fallback: linux`, and vtepd-k8s.
FROM --platform=$BUILDPLATFORM golang:1.26 AS build
ARG TARGETARCH
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN GOARCH=$TARGETARCH make build

FROM scratch
COPY --from=build /src/bin/vtepd /src/bin/vtepd-k8s /usr/bin/
COPY LICENSE /usr/share/doc/vtepd/
ENTRYPOINT ["/usr/bin/vtepd"]
CMD ["run"]
