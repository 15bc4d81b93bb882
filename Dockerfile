# One image for the server, workers and agents. `--target gpu` adds the Vulkan drivers.

FROM node:22-bookworm-slim AS dashboard
WORKDIR /src/web
COPY web/package.json web/package-lock.json ./
RUN npm ci --no-audit --no-fund
COPY web/ ./
RUN npm run build

FROM rust:1.95-bookworm AS build
RUN rustup target add thumbv7em-none-eabi thumbv7em-none-eabihf
WORKDIR /src
COPY . .
COPY --from=dashboard /src/web/dist web/dist
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    NESTLING_DASHBOARD_DIST=web/dist cargo build --release --workspace --locked \
    && install -s target/release/nestling /nestling

FROM debian:bookworm-slim AS base
# Debian's mirrors keep only the newest version of a package, so a pinned one would soon be gone.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends curl qemu-system-arm \
    && rm -rf /var/lib/apt/lists/*
# A new volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 10001 --user-group --create-home nestling \
    && install -d -o nestling -g nestling -m 700 /data /tokens/owner /tokens/worker /tokens/agent
COPY --from=build /nestling /usr/local/bin/nestling
ENV NESTLING_DATA=/data NESTLING_LISTEN=0.0.0.0:8080
USER 10001:10001
WORKDIR /home/nestling
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["curl", "--fail", "--silent", "--noproxy", "*", "http://127.0.0.1:8080/healthz"]
ENTRYPOINT ["nestling"]
CMD ["up"]

FROM base AS gpu
USER 0
# Mesa drives AMD's and Intel's GPUs. NVIDIA's runtime mounts its own driver, which needs the rest.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends libegl1 libvulkan1 libxext6 mesa-vulkan-drivers \
    && rm -rf /var/lib/apt/lists/*
ENV NVIDIA_DRIVER_CAPABILITIES=graphics,utility
USER 10001:10001

# The last stage is the one that a plain `docker build` makes.
FROM base
