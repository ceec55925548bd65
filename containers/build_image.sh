# Build the Dockerfile as localhost/bids_dcm, with buildah and on a base made here. The checks read
# this file, and then use $data and $scratch. Needs root on Debian.
set -euo pipefail
data=$(realpath "$1") scratch=${SCRATCH:-${TMPDIR:-/tmp}/bids_dcm-image}
[[ $(command -v buildah podman runc mmdebstrap | wc -l) == 4 ]] ||
    { apt-get update -q && apt-get install -y -q buildah podman runc mmdebstrap; }
mkdir -p "$scratch"
export CONTAINERS_STORAGE_CONF=$scratch/storage.conf
printf '[storage]\ndriver = "overlay"\ngraphroot = "%s/images"\nrunroot = "%s/run"\n' "$scratch" "$scratch" >"$CONTAINERS_STORAGE_CONF"

if ! buildah inspect --type image localhost/base >/dev/null 2>&1; then
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Codename: bookworm' | sed -n 1p)
    [[ -f $scratch/base.tar ]] ||
        mmdebstrap --variant=apt --include=python3,python3-venv,ca-certificates,fonts-wqy-microhei bookworm "$scratch/base.tar" ${mirror:+"$mirror"}
    base=$(buildah from --pull=never scratch)
    buildah add --quiet "$base" "$scratch/base.tar" /
    buildah config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$base"
    buildah commit --quiet --rm "$base" localhost/base
fi

context=$scratch/context
rm -rf "$context" && mkdir "$context"
git ls-files -z --cached --others --exclude-standard | xargs -0 cp --parents -t "$context"
cp -r --no-preserve=mode "$data/nilearn_data" "$context/containers/atlases/"
cp -r --no-preserve=mode "$data/tian_subcortex" "$context/containers/atlases/nilearn_data/"

# The build gets this machine's certificates and local wheels, and neither stays in the image.
options=(--secret "id=pipconf,src=$scratch/pip.conf")
echo '[global]' >"$scratch/pip.conf"
if [[ -n ${PIP_CERT:-} ]]; then
    echo 'cert = /run/ca.crt' >>"$scratch/pip.conf"
    options+=(-v "$PIP_CERT:/run/ca.crt:ro")
fi
if [[ -d ${PIP_FIND_LINKS:-} ]]; then
    echo 'find-links = /run/wheels' >>"$scratch/pip.conf"
    options+=(-v "$PIP_FIND_LINKS:/run/wheels:ro" --build-arg TORCH_CPU_INDEX=)
fi
buildah build --pull=never --isolation chroot --layers --build-arg BASE_IMAGE=localhost/base \
    "${options[@]}" -t localhost/bids_dcm "$context"
