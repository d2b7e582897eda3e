# Sourced by the checks that need a build of their own. Builds a temporary copy of the checkout with
# the caller's environment variables, and leaves the shell in it.
copy="$(mktemp -d)"
trap 'rm -rf "$copy"' EXIT
cd "$(dirname "${BASH_SOURCE[0]}")/.."
git ls-files -z --cached --others --exclude-standard | xargs -0 cp --parents -t "$copy"
cd "$copy"
python setup.py build_ext --inplace > build.log 2>&1 || { tail -40 build.log; exit 1; }
export PYTHONPATH="$copy"
