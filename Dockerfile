# The Concourse resource type, with the CLI on the PATH. BASE_IMAGE is a Debian; NODE_IMAGE is that Debian with Node.
ARG NODE_IMAGE=docker.io/library/node:24-bookworm-slim
ARG BASE_IMAGE=docker.io/library/debian:bookworm-slim

FROM ${NODE_IMAGE} AS build
WORKDIR /src
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
RUN node scripts/build.mjs --out /opt/tufseal cli check in out && cp LICENSE /opt/tufseal/

FROM ${BASE_IMAGE}
# Debian drops a package's old version with each security update, so a pin would break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates git openssh-client \
    && rm -rf /var/lib/apt/lists/* \
    && mkdir /opt/resource \
    && for script in check in out; do ln -s "/opt/tufseal/$script.cjs" "/opt/resource/$script"; done \
    && ln -s /opt/tufseal/cli.cjs /usr/local/bin/tufseal
COPY --from=build /usr/local/bin/node /usr/local/bin/node
COPY --from=build /opt/tufseal /opt/tufseal
# Concourse mounts its workers' certificates over /etc/ssl/certs, which Node reads only when asked.
ENV NODE_USE_SYSTEM_CA=1
LABEL org.opencontainers.image.title="tufseal" \
      org.opencontainers.image.description="Concourse resource and CLI that sign releases into a TUF repository" \
      org.opencontainers.image.licenses="Apache-2.0"
CMD ["tufseal", "--help"]
