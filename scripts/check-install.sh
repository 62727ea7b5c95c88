#!/usr/bin/env bash
# Install from an sdist, by way of its wheel, and from a git URL into a new environment outside the checkout, and solve an example there.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
place=$(mktemp -d)
trap 'chmod -R u+w "$place"; rm -rf "$place"' EXIT
cd "$place"

# A user's own modules of these names must not get in the way.
for name in circuits analog digital; do echo "raise ImportError('this is not part of voltbound')" >"$name.py"; done
export PYTHONPATH=$place

"${PYTHON:-python3}" -m venv env
pip() { env/bin/pip --quiet --disable-pip-version-check "$@"; }
solves() { env/bin/voltbound solve "$1/blend.lp" --json | grep -q "\"status\": \"optimal\".*\"engine\": \"$2\""; }

mkdir source
tar -C "$checkout" --exclude=__pycache__ -c pyproject.toml README.md voltbound digital analog circuits examples | tar -x -C source
pip install --constraint "$checkout/requirements.lock" uv
env/bin/uv build --quiet --sdist --python env/bin/python --out-dir sdist source
pip wheel --no-deps --wheel-dir wheels sdist/*.tar.gz
pip install --constraint "$checkout/requirements.lock" "$(echo wheels/*.whl)[cvxpy,pulp]" pytest
site=$(echo env/lib/python*/site-packages)
test -f "$site/voltbound/py.typed"
test "$(cat "$site"/voltbound-*.dist-info/top_level.txt)" = voltbound

# Permissions do not bind root, so a file also stands where each cache folder would go.
find "$site/voltbound" -name __pycache__ -prune -exec sh -c 'rm -r "$1" && touch "$1"' _ {} \;
chmod -R a-w env
export XDG_CACHE_HOME=$place/cache
env/bin/voltbound examples from-wheel
solves from-wheel spice
NGSPICE_LIBRARY_PATH=$place/absent.so solves from-wheel ode
env/bin/voltbound solve from-wheel/bakery.toml --report bakery.html >/dev/null
XDG_CACHE_HOME=/dev/null HOME=/dev/null solves from-wheel spice
echo "The sdist works from a read-only folder, with and without ngspice."
env/bin/python "$checkout/tests/released/check.py"

if git -C "$checkout" rev-parse HEAD >/dev/null 2>&1; then
    chmod -R u+w env
    find "$site" -name __pycache__ -type f -delete
    pip install --no-deps --force-reinstall "git+file://$checkout"
    env/bin/voltbound examples from-git
    solves from-git spice
    echo "The git URL works."
fi
