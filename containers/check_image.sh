#!/usr/bin/env bash
# Run the image offline, read-only and as a user id that it does not know. Needs root on Debian.
# usage: check_image.sh DATA_DIR
source "$(dirname "$0")/build_image.sh"
rm -rf "$scratch/out" && mkdir -m 777 "$scratch/out"

run() {
    podman --runtime runc run --rm --pull=never --network none --read-only --read-only-tmpfs=false \
        --user 1234:1234 --passwd=false --ulimit nofile=1024:1024 --ulimit nproc=1024:1024 \
        -v "$data/lsd:/data:ro" -v "$scratch/out:/out" "$@"
}
run --entrypoint bids-dcm-demo localhost/bids_dcm /out/demo
run --entrypoint bids-dcm-atlases localhost/bids_dcm --list Schaefer100+Tian1
run localhost/bids_dcm /data /out/lsd participant
run localhost/bids_dcm /data /out/lsd group --contrast session LSD PLCB
test -s "$scratch/out/lsd/group.html"
echo "The image works. Its size: $(buildah images --format '{{.Size}}' localhost/bids_dcm)"
