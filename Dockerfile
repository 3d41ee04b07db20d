FROM rust:1.95-slim-bookworm AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo build --profile dist --locked --bin entitled \
    && cp target/dist/entitled /entitled \
    && mkdir /data

# The C library and root certificates, with no shell or package manager.
FROM gcr.io/distroless/cc-debian12:nonroot
COPY --from=build /entitled /usr/local/bin/entitled
# A new named volume takes this owner, so that SQLite can write there.
COPY --from=build --chown=65532:65532 /data /data
COPY LICENSE /usr/share/doc/entitled/LICENSE
WORKDIR /data
USER 65532:65532
ENV ENTITLED_CATALOG=/etc/entitled/catalog/catalog.toml \
    ENTITLED_GRPC_LISTEN=0.0.0.0:50051 \
    ENTITLED_HTTP_LISTEN=0.0.0.0:8080 \
    ENTITLED_WEBHOOK_LISTEN=0.0.0.0:8081
EXPOSE 50051 8080 8081
HEALTHCHECK --interval=10s --start-period=60s CMD ["/usr/local/bin/entitled", "health"]
ENTRYPOINT ["/usr/local/bin/entitled"]
CMD ["serve"]
