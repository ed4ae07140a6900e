# From the top of the checkout: docker build -f docker/Dockerfile -t gslf-uq .
# On other processors than x86-64, add --platform linux/amd64: the DOLFINx wheel has no other.
FROM debian:13-slim

# The compiler stays, for users' own forms. OSMesa draws; the other libraries are gmsh's.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates python3-venv python3-dev gcc libc6-dev libosmesa6 \
        libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1 \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml constraints.txt LICENSE README.md /opt/gslf-uq/source/
COPY gslf_uq /opt/gslf-uq/source/gslf_uq
COPY studies /opt/gslf-uq/source/studies
COPY meshes /opt/gslf-uq/source/meshes
RUN cd /opt/gslf-uq/source \
    && python3 -m venv ../venv \
    && ../venv/bin/pip install --no-cache-dir --constraint constraints.txt '.[binary]' \
    && useradd --create-home --uid 1000 gslf \
    && install -d -o gslf -g gslf /opt/gslf-uq/cache /data
COPY docker/entrypoint.sh docker/fill_caches.py /opt/gslf-uq/

# numba keys its kernels on the processor. Compiled for the oldest that NumPy supports, they are
# found again on every host.
ENV PATH=/opt/gslf-uq/venv/bin:$PATH \
    NUMBA_CPU_NAME=x86-64-v2 \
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
