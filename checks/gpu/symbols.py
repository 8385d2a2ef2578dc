"""Fails if the GPU module would lack a symbol, which would stop it at `import`.

    python checks/gpu/symbols.py OBJECT... --hoomd LIBRARY... [--cpu-build]

A Python module is linked with its undefined symbols left open, so no linker says this.
"""

import argparse
import subprocess
import sys
from pathlib import Path

ONLY_FOR_A_GPU = Path(__file__).with_name("hoomd_gpu_symbols.txt")


def symbols(files, *options):
    """Those that `nm` lists with these options, of ours and HOOMD-blue's."""
    command = ["nm", "--demangle", "--extern-only", *options, *map(str, files)]
    lines = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    names = (line[19:] for line in lines.splitlines() if line[16:17] == line[18:19] == " ")
    return {name for name in names if "hoomd::" in name or "h4d::" in name}


def needed(objects):
    return symbols(objects, "--undefined-only")


def defined(objects):
    return symbols(objects, "--defined-only")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("objects", nargs="+")
    parser.add_argument("--hoomd", nargs="+", required=True)
    parser.add_argument("--cpu-build", action="store_true", help="HOOMD-blue has no GPU classes")
    options = parser.parse_args()
    wanted = needed(options.objects)
    if not wanted:
        sys.exit("nm lists no symbol that the objects need, so nothing was compared")
    ours = wanted & defined(options.objects)
    hoomds = (wanted - ours) & symbols(options.hoomd, "--defined-only", "--dynamic")
    listed = wanted & set(ONLY_FOR_A_GPU.read_text().splitlines() if options.cpu_build else ())
    if missing := sorted(wanted - ours - hoomds - listed):
        sys.exit(
            "\n  ".join(["The GPU module would not load, because nothing defines:", *missing])
            + "\nInstantiate a kernel in src/hoomd/device_loop.cu or pair.cu. A symbol that only "
            f"HOOMD-blue's GPU build exports belongs in {ONLY_FOR_A_GPU}."
        )
    print(
        f"All {len(wanted)} symbols are defined: {len(ours)} by our objects, {len(hoomds)} by "
        f"HOOMD-blue, and {len(listed)} by the list of what its GPU build adds."
    )


if __name__ == "__main__":
    main()
