services:
  greeksmith:
    build: .
    image: greeksmith
    ports:
      - "127.0.0.1:8000:8000"
    environment:
      - GREEKSMITH_THREADS
      - GREEKSMITH_STREAM_CACHE_MB
    read_only: true
    volumes:
      - data:/data
    cap_drop: [ALL]
    restart: unless-stopped

volumes:
  data:
