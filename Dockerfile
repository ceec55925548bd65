# docker build -t bids_dcm .
# docker build -t bids_dcm:cuda --build-arg VARIANT=cuda .
ARG BASE_IMAGE=python:3.11-slim-bookworm

FROM ${BASE_IMAGE} AS build
ARG VARIANT=cpu
# Each build of torch has an index of its own; an empty one uses pip's settings. PyPI's has CUDA.
ARG TORCH_CPU_INDEX=https://download.pytorch.org/whl/cpu
ARG TORCH_CUDA_INDEX=
ENV PATH=/opt/venv/bin:$PATH PIP_NO_CACHE_DIR=1
WORKDIR /src
COPY constraints.txt .
RUN --mount=type=secret,id=pipconf,target=/etc/pip.conf \
    python3 -m venv /opt/venv \
    && case "$VARIANT" in \
         cpu) pip install --no-deps -c constraints.txt ${TORCH_CPU_INDEX:+--index-url "$TORCH_CPU_INDEX"} torch ;; \
         cuda) pip install -c constraints.txt ${TORCH_CUDA_INDEX:+--index-url "$TORCH_CUDA_INDEX"} torch ;; \
         *) echo "VARIANT must be cpu or cuda" >&2; exit 2 ;; \
       esac
COPY LICENSE README.md pyproject.toml ./
COPY bids_dcm bids_dcm
RUN --mount=type=secret,id=pipconf,target=/etc/pip.conf \
    pip install -c constraints.txt '.[dask]' && rm -r /opt/venv/lib/python3*/site-packages/torch/include
# The demos compile the kernels, so that no container has to.
RUN mkdir /opt/compiled && export BIDS_DCM_COMPILED=/opt/compiled \
    && bids-dcm-demo /tmp/demo && bids-dcm-demo /tmp/task --task && chmod -R a+rX /opt/compiled
COPY containers/atlases /opt/atlases
ENV NILEARN_DATA=/opt/atlases/nilearn_data TEMPLATEFLOW_HOME=/opt/atlases/templateflow
RUN if [ -d "$NILEARN_DATA" ]; then bids-dcm-atlases --list; else bids-dcm-atlases --all-sizes; fi \
    && chmod -R a+rX /opt/atlases

FROM ${BASE_IMAGE}
ARG VARIANT=cpu
ARG VERSION=0.3.0
ARG REVISION=unknown
LABEL org.opencontainers.image.title="bids_dcm" \
      org.opencontainers.image.description="Dynamic causal models and brain states (${VARIANT})" \
      org.opencontainers.image.version="${VERSION}" \
      org.opencontainers.image.revision="${REVISION}" \
      org.opencontainers.image.licenses="BSD-3-Clause"
# A font for labels in Chinese, Japanese and Korean.
RUN [ -d /usr/share/fonts/truetype/wqy ] \
    || { apt-get update && apt-get install -y --no-install-recommends fonts-wqy-microhei \
         && rm -r /var/lib/apt/lists/*; }
COPY --from=build /opt /opt
# Apptainer mounts the host's home, whose Python packages must not be imported.
ENV PATH=/opt/venv/bin:$PATH \
    PYTHONNOUSERSITE=1 \
    BIDS_DCM_COMPILED=/opt/compiled \
    NILEARN_DATA=/opt/atlases/nilearn_data \
    TEMPLATEFLOW_HOME=/opt/atlases/templateflow
ENTRYPOINT ["bids-dcm"]
