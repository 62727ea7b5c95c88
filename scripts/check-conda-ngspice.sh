#!/bin/sh
# Run the quick tests that use ngspice on conda-forge's current build, which is newer than Debian's. Needs micromamba.
set -eu
cd "$(dirname "$0")/.."

if ! command -v micromamba >/dev/null; then
    echo "micromamba is missing, so conda-forge's ngspice is not tested." >&2
    exit 0
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
micromamba create --quiet --yes --prefix "$work/ngspice" --channel conda-forge ngspice
export NGSPICE_LIBRARY_PATH="$work/ngspice/lib" PATH="$work/ngspice/bin:$PATH"
.venv/bin/voltbound doctor | grep "^spice  *ok .*$work"  # shows the version, and fails if another library was loaded
.venv/bin/pytest --numprocesses=2 -m "spice and not slow"
