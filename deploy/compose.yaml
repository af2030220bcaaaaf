# A scheduler, two workers and one run, sharing a volume. No port is published.
#   docker compose -f deploy/compose.yaml run --build --rm client
#   docker compose -f deploy/compose.yaml down
x-fmado: &fmado
  build: { context: .., dockerfile: deploy/Dockerfile }
  volumes: ["results:/data"]

services:
  scheduler:
    <<: *fmado
    command: [dask, scheduler, --no-dashboard]
  worker:
    <<: *fmado
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1"]
    deploy: { replicas: 2 }
    depends_on: [scheduler]
  client:
    <<: *fmado
    command: [fmado, run, /src/experiments/quickstart.toml, --store, /data/quickstart.zarr,
              --scheduler, "tcp://scheduler:8786"]
    depends_on: [worker]

volumes:
  results:
