# Any Debian-based image with python3 (3.11 or newer) and its venv module will do.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
# The usual Linux wheel of torch brings several GB of CUDA that pvdaemon never uses. This names
# an index of CPU builds. Set it empty where pip's own settings lead to one.
ARG TORCH_INDEX_URL=https://download.pytorch.org/whl/cpu
# A mirror for everything else. pip reads it from the environment.
ARG PIP_INDEX_URL
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PATH=/opt/venv/bin:$PATH
WORKDIR /src

# Dependencies first, so that a change to the code reuses this layer.
COPY pyproject.toml constraints.txt ./
RUN python3 -m venv /opt/venv \
    && python -c 'import tomllib; p = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
print(*p["dependencies"], *p["optional-dependencies"]["dask"], sep="\n")' > requirements.txt \
    && pip install --no-deps ${TORCH_INDEX_URL:+--index-url "$TORCH_INDEX_URL"} -c constraints.txt torch \
    && { grep -q '^cuda.* = None' /opt/venv/lib/python3*/site-packages/torch/version.py \
        || { echo "This torch needs CUDA. Set TORCH_INDEX_URL to an index of CPU builds." >&2; exit 1; }; } \
    && pip install -c constraints.txt -r requirements.txt \
    && rm -rf /opt/venv/lib/python3*/site-packages/torch/include \
        /opt/venv/lib/python3*/site-packages/torch/test

COPY README.md ./
COPY pvdaemon pvdaemon
RUN pip install --no-deps .

FROM ${BASE}
# LightGBM needs libgomp. tini reaps what a killed worker leaves behind. Debian withdraws superseded
# versions, so pinning these would break the build at the next security update.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libgomp1 tini \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --no-create-home --home-dir /tmp pvdaemon \
    && install -d -o 10001 -g 10001 /var/lib/pvdaemon
COPY --from=build /opt/venv /opt/venv

# Only /var/lib/pvdaemon, /tmp and /dev/shm are written to, so the root can be read-only.
ENV PATH=/opt/venv/bin:$PATH \
    MPLCONFIGDIR=/tmp/matplotlib \
    PYTHONDONTWRITEBYTECODE=1 \
    PYTHONUNBUFFERED=1 \
    PVDAEMON_CONFIG=/etc/pvdaemon/pvdaemon.toml \
    PVDAEMON_STATE_DIR=/var/lib/pvdaemon \
    PVDAEMON_HTTP__LISTEN=0.0.0.0:9750
USER 10001:10001
WORKDIR /var/lib/pvdaemon
VOLUME /var/lib/pvdaemon
EXPOSE 9750
HEALTHCHECK --interval=30s --timeout=10s --start-period=120s --retries=3 \
    CMD ["python", "-I", "-c", "import http.client, os, sys; \
c = http.client.HTTPConnection('127.0.0.1', int(os.environ['PVDAEMON_HTTP__LISTEN'].split(':')[-1]), timeout=8); \
c.request('GET', '/healthz'); sys.exit(c.getresponse().status != 200)"]
ENTRYPOINT ["tini", "--", "pvdaemon"]
CMD ["run"]
