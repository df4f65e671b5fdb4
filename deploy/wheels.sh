#!/bin/bash
# Fill a folder with the wheels that `install.sh --wheels` needs on another machine. It fails if one does not exist.
set -euo pipefail

if [[ $# -lt 1 || $1 = -* ]]; then
    echo "Usage: $0 FOLDER [MACHINE [PYTHON [EXTRAS]]]    Default: aarch64 3.11 all" >&2
    echo "MACHINE is what \`uname -m\` prints there. Python is 3.11 on Debian 12, and 3.13 on Debian 13." >&2
    exit 2
fi
folder=$1 machine=${2:-aarch64} python=${3:-3.11} extras="[${4:-all}]"
[ "$extras" != "[none]" ] || extras=""
source=$(cd "$(dirname "$0")/.." && pwd)
if [ -n "$(ls -A "$folder" 2>/dev/null)" ]; then
    echo "$folder is not empty; name a new folder" >&2
    exit 2
fi

tools=$(mktemp -d)
trap 'rm -rf "$tools"' EXIT
python3 -m venv "$tools"
pip=("$tools/bin/pip" --quiet --disable-pip-version-check)

# Every C library up to Debian 12's. The plain tag is that of piwheels.
platforms=(--platform "manylinux2014_$machine" --platform "linux_$machine")
for minor in $(seq 17 36); do platforms+=(--platform "manylinux_2_${minor}_$machine"); done

"${pip[@]}" wheel --no-deps --wheel-dir "$folder" "$source"
own=("$folder"/weirmon-*.whl)
"${pip[@]}" download --dest "$folder" --only-binary=:all: --python-version "$python" "${platforms[@]}" \
    pip "${own[0]}$extras"
all=("$folder"/*.whl)
echo "${#all[@]} wheels for Python $python on $machine are in $folder ($(du -sm "$folder" | cut -f1) MiB)."
