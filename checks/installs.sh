#!/usr/bin/env bash
# Installs the committed project with pip alone, by way of its source package and a wheel, and runs
# the demo with it.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH

# run_demo NAME COMMAND...
run_demo() {
    local out=$scratch/$1
    shift
    "$@" example demo | sed 's/^minutes = .*/trials = 100/' >"$out.toml"
    "$@" run "$out.toml" --out "$out"
    test "$(wc -l <"$out/trials.csv")" = 101
    grep -q ',1,flown' "$out/trials.csv"
}

git clone --quiet "$project" clone
"${PYTHON:-python3}" -m venv builder
builder/bin/python -m pip install --quiet build
builder/bin/python -m build --outdir dist clone >build.log 2>&1 || { cat build.log; exit 1; }
"${PYTHON:-python3}" -m venv user
user/bin/python -m pip install --quiet dist/*.whl
test -f user/lib/python3.*/site-packages/hoomd_h4d/py.typed

echo "== Outside the clone"
run_demo outside user/bin/hoomd-h4d
echo "== In the clone, where Python finds the source folder first"
(cd clone && run_demo inside ../user/bin/python -m hoomd_h4d)
if [ "$(uname -m)" = x86_64 ] && command -v qemu-x86_64 >/dev/null; then
    echo "== On an emulated CPU without AVX"
    run_demo old-cpu qemu-x86_64 -cpu Nehalem user/bin/python -m hoomd_h4d
else
    echo "A CPU without AVX was NOT tried: that needs qemu-x86_64."
fi
echo "The installed package ran the demo."
