x-common: &common
  build: .
  read_only: true
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

# Dask's ports run whatever they are sent, so its network has no way in or out.
x-dask: &dask
  <<: *common
  profiles: [cluster]
  networks: [cluster]
  tmpfs: ["/data:uid=10001"]
  healthcheck:
    disable: true

services:
  greeksmith:
    <<: *common
    ports:
      - "127.0.0.1:8000:8000"
    networks: [default, cluster]
    environment:
      - GREEKSMITH_API_KEYS
      - GREEKSMITH_DASK_SCHEDULER
      - GREEKSMITH_STREAM_CACHE_MB
      - GREEKSMITH_THREADS
    volumes:
      - data:/data
    stop_grace_period: 30s

  scheduler:
    <<: *dask
    command: [dask, scheduler, --port, "8786", --no-dashboard]

  worker:
    <<: *dask
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --no-dashboard]
    depends_on: [scheduler]
    deploy:
      replicas: 2

networks:
  cluster:
    internal: true

volumes:
  data:
