# From the top of the checkout: docker build -f docker/Dockerfile -t gslf-uq .
# That takes the DOLFINx wheel, which is for x86-64. With --build-arg STACK=debian it takes Debian's
# own DOLFINx and Open MPI, which are there for ARM too.
ARG STACK=wheel

FROM debian:13-slim AS wheel
# The compiler stays, for users' own forms. OSMesa draws; the other libraries are gmsh's.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates python3-venv python3-dev gcc libc6-dev libosmesa6 \
        libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1 \
    && rm -rf /var/lib/apt/lists/*
COPY pyproject.toml constraints.txt docker/requirements.py /opt/gslf-uq/stack/
RUN cd /opt/gslf-uq/stack \
    && python3 -m venv ../venv \
    && python3 requirements.py binary geotiff > requirements.txt \
    && ../venv/bin/pip install --no-cache-dir --constraint constraints.txt -r requirements.txt
# numba keys its kernels on the processor. Compiled for the oldest that NumPy supports, they are
# found again on every host.
ENV NUMBA_CPU_NAME=x86-64-v2

FROM debian:13-slim AS debian
COPY docker/debian-packages.txt /opt/gslf-uq/stack/
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive xargs apt-get install -y --no-install-recommends \
        < /opt/gslf-uq/stack/debian-packages.txt \
    && rm -rf /var/lib/apt/lists/*
COPY pyproject.toml docker/requirements.py /opt/gslf-uq/stack/
RUN cd /opt/gslf-uq/stack \
    && python3 -m venv --system-site-packages ../venv \
    && python3 requirements.py > requirements.txt \
    && ../venv/bin/pip install --no-cache-dir -r requirements.txt
ENV NUMBA_CPU_NAME=generic

# A change of the source repeats only this stage.
FROM ${STACK}
COPY pyproject.toml LICENSE README.md /opt/gslf-uq/source/
COPY gslf_uq /opt/gslf-uq/source/gslf_uq
COPY studies /opt/gslf-uq/source/studies
COPY meshes /opt/gslf-uq/source/meshes
RUN /opt/gslf-uq/venv/bin/pip install --no-cache-dir --no-deps /opt/gslf-uq/source \
    && useradd --create-home --uid 1000 gslf \
    && install -d -o gslf -g gslf /opt/gslf-uq/cache /data
COPY docker/entrypoint.sh docker/fill_caches.py /opt/gslf-uq/

ENV PATH=/opt/gslf-uq/venv/bin:/usr/local/bin:/usr/bin:/bin \
    NUMBA_CPU_FEATURES="" \
    NUMBA_CACHE_DIR=/opt/gslf-uq/cache/kernels \
    GSLF_UQ_FORM_CACHE=/opt/gslf-uq/cache/forms \
    MPLCONFIGDIR=/opt/gslf-uq/cache/matplotlib

USER gslf
RUN python /opt/gslf-uq/fill_caches.py \
    && cat /proc/sys/kernel/random/uuid > /opt/gslf-uq/cache/build \
    && chmod -R a+rX /opt/gslf-uq/cache

WORKDIR /data
ENTRYPOINT ["/opt/gslf-uq/entrypoint.sh"]
CMD ["gslf-uq", "--help"]
