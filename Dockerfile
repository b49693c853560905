# parev with Debian's Open MPI and PETSc. BASE may be any Debian 12 or Ubuntu 24.04 image, or a later one.
ARG BASE=docker.io/library/debian:bookworm-slim
FROM ${BASE}

RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates openmpi-bin python3-venv python3-numpy python3-scipy python3-matplotlib \
        python3-mpi4py python3-petsc4py python3-petsc4py-real \
    && rm -rf /var/lib/apt/lists/* \
    && ln -s "$(find /usr/lib/petscdir -path '*-real/lib/python3/dist-packages/petsc4py' | sort -V | tail -n 1 | sed 's|/lib/python3/.*||')" /opt/petsc

COPY pyproject.toml setup.py README.md LICENSE /tmp/source/
COPY parev /tmp/source/parev
# The system's PETSc was built for the system's numpy, which must therefore stay. The compiler builds parev's kernels.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends gcc libc6-dev \
    && python3 -m venv --system-site-packages /opt/parev \
    && PIP_CERT=/etc/ssl/certs/ca-certificates.crt /opt/parev/bin/pip install --no-cache-dir "/tmp/source[geotiff,netcdf]" \
        "numpy==$(python3 -c 'import numpy; print(numpy.__version__)')" \
    && apt-get purge -y --auto-remove gcc \
    && rm -rf /tmp/source /var/lib/apt/lists/* \
    && useradd --create-home parev \
    && install -d -o parev /work

ENV PATH=/opt/parev/bin:/usr/local/bin:/usr/bin:/bin \
    PYTHONNOUSERSITE=1 \
    PETSC_DIR=/opt/petsc \
    MPLCONFIGDIR=/tmp/matplotlib \
    OMPI_MCA_rmaps_base_oversubscribe=1 \
    PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe \
    OMPI_MCA_btl_vader_single_copy_mechanism=none
STOPSIGNAL SIGUSR1
USER parev
WORKDIR /work
CMD ["parev", "--help"]
