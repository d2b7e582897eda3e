# Sourced by the checks of other platforms. They work in "$work", which is removed afterwards unless
# SKCPD_WORK names it. A second run in the same folder then skips the downloads and most of the build.
checkout="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)"
work="${SKCPD_WORK:-$(mktemp -d)}"
[ -n "${SKCPD_WORK:-}" ] || trap 'rm -rf "$work"' EXIT
unset PYTHONPATH
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MPLBACKEND=agg

mkdir -p "$work/source"
(cd "$checkout" && git ls-files -z --cached --others --exclude-standard |
    xargs -0 cp --parents --preserve=timestamps -t "$work/source")
cd "$work/source"

# Each kernel against its slow twin, and what the releases have stored.
kernel_tests=(
    tests/test_{robust_fpop,optimal_searches,greedy_searches,costs,column_kernels,decafs}.py
    tests/test_{piecewise_linear,bocpd,charts,noise_fit,shortcuts,rank_deficiency,robust}.py
    tests/test_{capa,clasp,kernel_shapes,stored_estimators,stored_problems}.py
)
test_packages=(numpy scipy pandas scikit-learn joblib narwhals charset-normalizer matplotlib
    sktime stumpy pytest hypothesis)

quietly() {
    "$@" > "$work/step.log" 2>&1 || { tail -40 "$work/step.log"; exit 1; }
}

from_debian() {
    dpkg -s "$@" > /dev/null 2>&1 && return
    quietly apt-get update
    quietly apt-get install --yes --no-install-recommends "$@"
}

# Makes an environment in the given folder. It needs micromamba on the path.
from_conda_forge() {
    [ -d "$1/conda-meta" ] || quietly micromamba create --yes --override-channels -c conda-forge -p "$@"
}

# A Python of this machine, in "$work/builder", with the given packages too.
make_builder() {
    python3 -m venv "$work/builder"
    quietly "$work/builder/bin/pip" install "setuptools>=77" Cython numpy "$@"
}

# Unpacks another platform's wheels for Python 3.11 into a folder.
wheels_for() {
    local folder="$1"
    shift
    [ -d "$folder/numpy" ] || quietly "$work/builder/bin/pip" install --target "$folder" \
        --python-version 3.11 --only-binary :all: "$@" "${test_packages[@]}"
}
