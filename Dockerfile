FROM python:3.13-slim AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY service service
COPY clients/python clients/python
RUN python -m venv /opt/entropyd \
    && /opt/entropyd/bin/pip install --no-cache-dir --quiet -c constraints.txt . \
    && mkdir /src/empty

FROM python:3.13-slim
# The embedded Valkey uses it if it is there, and is then quicker and smaller.
RUN apt-get update -qq && apt-get install -y -qq libjemalloc2 && rm -rf /var/lib/apt/lists/*
COPY --from=build /opt/entropyd /opt/entropyd
COPY --from=build --chown=10001:10001 /src/empty /data
# The service listens beyond loopback, so it needs a token or ENTROPYD_NO_AUTH=true to start.
ENV PATH=/opt/entropyd/bin:$PATH \
    ENTROPYD_HOST=0.0.0.0 \
    ENTROPYD_PORT=8000 \
    ENTROPYD_DATA_DIR=/data
USER 10001:10001
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['ENTROPYD_PORT'])); c.request('GET', '/healthz'); assert c.getresponse().status == 200"]
ENTRYPOINT ["entropyd"]
CMD ["serve"]
