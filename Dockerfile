# Any image with Python 3.11 or later as `python3`, and its venv module.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY engine engine
COPY service service
COPY greeksmith greeksmith
RUN python3 -m venv /opt/greeksmith \
    && /opt/greeksmith/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM ${BASE_IMAGE}
COPY --from=build /opt/greeksmith /opt/greeksmith
RUN useradd --uid 10001 --no-create-home greeksmith && install -d -o greeksmith /data
ENV PATH=/opt/greeksmith/bin:$PATH \
    NUMBA_CACHE_DIR=/data/kernels
USER 10001
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=60s \
    CMD ["python3", "-c", "import urllib.request as u; u.build_opener(u.ProxyHandler({})).open('http://127.0.0.1:8000/readyz')"]
CMD ["greeksmith", "serve", "--host", "0.0.0.0"]
