FROM rust:1-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo install --locked --path . --root /usr/local

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 999 ontolake
COPY --from=build /usr/local/bin/ontolake /usr/local/bin/
COPY docker/entrypoint /usr/local/bin/
USER ontolake
# Ontop's image has its files here, so that the same mounts and relative paths work.
WORKDIR /opt/ontop
EXPOSE 8080
ENTRYPOINT ["entrypoint"]
