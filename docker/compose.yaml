# From the project's root, with NEO4J_PASSWORD (8 characters at least, and no /) in .env:
#   docker compose --env-file .env -f docker/compose.yaml up -d neo4j
#   docker compose --env-file .env -f docker/compose.yaml run --rm mux demo
name: mux-graphdb

# With no tag here, each service gets its own: builds that run at once clash over a shared one. They share their layers.
x-image: &image
  build:
    context: ..
    dockerfile: docker/Dockerfile
  pull_policy: build

services:
  neo4j:
    image: neo4j:2026.08.1
    restart: unless-stopped
    environment:
      # An existing volume keeps the password that it was made with.
      NEO4J_AUTH: neo4j/${NEO4J_PASSWORD:?Set NEO4J_PASSWORD in .env}
      NEO4J_dbms_usage__report_enabled: "false"
      NEO4J_client_allow__telemetry: "false"
      NEO4J_dbms_fleet__manager_enabled: "false"
      NEO4J_server_fleet__discovery_enabled: "false"
      NEO4J_server_memory_heap_max__size: ${MUX_HEAP:-2g}
    ports:
      - 127.0.0.1:7474:7474
      - 127.0.0.1:7687:7687
    volumes:
      - neo4j-data:/data
    healthcheck:
      test: ["CMD-SHELL", "NEO4J_USERNAME=neo4j NEO4J_PASSWORD=\"$${NEO4J_AUTH#neo4j/}\" cypher-shell 'RETURN 1'"]
      interval: 10s
      timeout: 20s
      retries: 12
      start_period: 20s

  mux:
    <<: *image
    profiles: [cli]
    depends_on:
      neo4j:
        condition: service_healthy
    environment:
      NEO4J_URI: bolt://neo4j:7687
      NEO4J_USERNAME: neo4j
      NEO4J_PASSWORD: ${NEO4J_PASSWORD:?Set NEO4J_PASSWORD in .env}
    volumes:
      - ${MUX_FILES:-..}:/files

  # With --profile dask; then: mux sweep SPEC.toml --scheduler tcp://scheduler:8786
  # No port is published: whoever reaches a scheduler can run code on its workers.
  scheduler:
    <<: *image
    profiles: [dask]
    entrypoint: [dask, scheduler, --no-dashboard]
    command: []

  worker:
    <<: *image
    profiles: [dask]
    depends_on: [scheduler]
    entrypoint: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --no-dashboard]
    command: []
    deploy:
      replicas: 2

volumes:
  neo4j-data:
