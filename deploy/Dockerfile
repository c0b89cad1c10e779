# From the project's root: docker build -f deploy/Dockerfile -t orderloop .
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -tags slim -ldflags="-s -w" -o /orderloop ./cmd/orderloop

FROM alpine:3.22
COPY --from=build /orderloop /usr/local/bin/orderloop
USER 65532:65532
EXPOSE 8080
ENTRYPOINT ["orderloop"]
CMD ["serve", "--listen", ":8080"]
