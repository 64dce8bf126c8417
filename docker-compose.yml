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

x-replica: &replica
  <<: *common
  profiles: [replicas]
  networks: [front, store]
  environment:
    GREEKSMITH_API_KEY:
    GREEKSMITH_API_KEYS:
    GREEKSMITH_DATABASE_URL: postgresql://greeksmith@database/greeksmith
    GREEKSMITH_ROOT_PATH: /greeksmith
  volumes:
    - data:/data
  depends_on:
    database:
      condition: service_healthy
  stop_grace_period: 30s

services:
  greeksmith:
    <<: *common
    ports:
      - "127.0.0.1:8000:8000"
    networks: [default, cluster]
    environment:
      - GREEKSMITH_API_KEY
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

  # It takes any login, so only the replicas share its network.
  database:
    image: postgres:17-alpine
    read_only: true
    tmpfs: [/var/run/postgresql, /tmp]
    profiles: [replicas]
    networks: [store]
    environment:
      POSTGRES_USER: greeksmith
      POSTGRES_HOST_AUTH_METHOD: trust
    volumes:
      - jobs:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, greeksmith]
      interval: 5s
    restart: unless-stopped

  replica-a: *replica
  replica-b: *replica

  proxy:
    image: nginxinc/nginx-unprivileged:stable-alpine
    read_only: true
    tmpfs: [/tmp]
    profiles: [replicas]
    networks: [front]
    ports:
      - "127.0.0.1:8080:8080"
    volumes:
      - ./deploy/nginx.conf:/etc/nginx/conf.d/default.conf:ro
    depends_on: [replica-a, replica-b]
    restart: unless-stopped

networks:
  front:
  cluster:
    internal: true
  store:
    internal: true

volumes:
  data:
  jobs:
