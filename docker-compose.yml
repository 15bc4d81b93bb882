# docker compose up --detach                          server, worker and emulated board
# docker compose exec server cat /tokens/owner/token  the token to sign in with
#
# Profiles add to these: `gpu` (NVIDIA), `gpu-mesa` (AMD, Intel) and `probe` (a Nucleo on USB).
name: nestling

x-service: &service
  build: .
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

x-client: &client
  <<: *service
  depends_on:
    server:
      condition: service_healthy
  # The image's check is the server's, and `GET /api/v1/workers` says who is online.
  healthcheck:
    disable: true
  # Time to save a checkpoint and hand the task back.
  stop_grace_period: 1m
  environment:
    NESTLING_SERVER: http://server:8080
    NESTLING_TOKEN_FILE: /token/token

x-gpu-worker: &gpu-worker
  <<: *client
  build:
    context: .
    target: gpu
  command: [worker]
  volumes: ["worker-token:/token:ro"]

services:
  # Inside a container the server does not listen on loopback, so it wants tokens.
  tokens:
    <<: *service
    restart: "no"
    healthcheck:
      disable: true
    entrypoint: [sh, -ec]
    command:
      - |
        nestling token create owner --role submit,firmware,backup --replace --output /tokens/owner/token
        nestling token create worker --role worker --replace --output /tokens/worker/token
        nestling token create agent --role agent --replace --output /tokens/agent/token
    volumes:
      - data:/data
      - owner-token:/tokens/owner
      - worker-token:/tokens/worker
      - agent-token:/tokens/agent

  server:
    <<: *service
    command: [serve]
    depends_on:
      tokens:
        condition: service_completed_successfully
    ports: ["${NESTLING_PUBLISH:-127.0.0.1:8080}:8080"]
    volumes:
      - data:/data
      - owner-token:/tokens/owner:ro

  worker:
    <<: *client
    command: [worker, --device, cpu]
    volumes: ["worker-token:/token:ro"]

  emulated:
    <<: *client
    command: [agent, --board, emulated]
    volumes: ["agent-token:/token:ro"]

  gpu:
    <<: *gpu-worker
    profiles: [gpu]
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              count: 1
              capabilities: [gpu]

  gpu-mesa:
    <<: *gpu-worker
    profiles: [gpu-mesa]
    devices: ["/dev/dri:/dev/dri"]
    # The number of the host's `render` group.
    group_add: ["${RENDER_GID:-109}"]

  probe:
    <<: *client
    profiles: [probe]
    command: [agent, --board, nucleo-f767zi]
    # The whole bus and not one device, so that the probe can be unplugged and plugged in again.
    volumes: ["agent-token:/token:ro", "/dev/bus/usb:/dev/bus/usb"]
    device_cgroup_rules: ["c 189:* rw"]
    # The number of the host's `plugdev` group, to which the udev rule gives the probe.
    group_add: ["${PLUGDEV_GID:-46}"]

volumes:
  data:
  owner-token:
  worker-token:
  agent-token:
