#!/bin/sh
# Install ngspice if apt can do that without a prompt; otherwise print the command. Takes the project's Python.
ask() { "$python" -c "from voltbound.analog.spice.library import *; print($1 or '')"; }
present() { [ -n "$(ask 'find_library()')" ] && command -v ngspice >/dev/null; }

python=$1
present && exit 0

if [ "$(id -u)" = 0 ]; then as_root="env"; else as_root="sudo -n env"; fi
if command -v apt-get >/dev/null && $as_root true 2>/dev/null; then
    echo "Installing ngspice and libngspice0 with apt."
    $as_root apt-get update -qq </dev/null >/dev/null
    $as_root DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends ngspice libngspice0 \
        </dev/null >/dev/null
    present && echo "ngspice is installed." && exit 0
fi

echo "ngspice is missing. To install it: $(ask 'install_command()')"
if [ -n "$CI" ]; then
    echo "CI needs ngspice." >&2
    exit 1
fi
echo "Going on with the ode engine."
