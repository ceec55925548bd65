#!/usr/bin/env bash
# Build the image, and convert it for Apptainer. Needs root on Debian, and micromamba or apptainer
# on the PATH. usage: build_sif.sh DATA_DIR FILE.sif
source "$(dirname "$0")/build_image.sh"
definition=$(realpath "$(dirname "$0")/../singularity/bids_dcm.def") sif=$(realpath -m "$2")
PATH=$PATH:$scratch/apptainer/bin
command -v apptainer >/dev/null || micromamba create -y -q -p "$scratch/apptainer" -c conda-forge apptainer
cd "$scratch"
rm -f bids_dcm.tar
podman save --quiet --format docker-archive -o bids_dcm.tar localhost/bids_dcm
# The definition's own test is left to an ordinary user, as whom people run it.
apptainer build --force --notest --mksquashfs-args "-comp lz4" "$sif" "$definition"
