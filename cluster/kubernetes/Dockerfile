# From the root of the repository: docker build -f cluster/kubernetes/Dockerfile -t swarmdist .
# The head and the workers share this image, since their versions of Python and Ray must be the same.
FROM python:3.12-slim-bookworm

# KubeRay's health probes use wget. Put your own simulator in place of CalculiX.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends calculix-ccx wget \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md /src/
COPY swarmdist /src/swarmdist
# KubeRay submits jobs through Ray's dashboard, which is in the "default" extra.
RUN pip install --no-cache-dir /src "ray[default]"

COPY adapters/calculix /study
RUN printf '\n[pools.main]\nworkers = 128\ncpus = 1\n' >> /study/study.toml

RUN useradd --create-home --uid 1000 swarmdist
USER 1000
ENV RAY_USAGE_STATS_ENABLED=0
