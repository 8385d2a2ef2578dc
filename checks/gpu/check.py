"""Runs the GPU kernels beside the CPU, and says which parts of that could run here.

    python checks/gpu/check.py [--headers FOLDER] [--emulate]

It needs nvcc, HOOMD-blue's headers, and a Python with its own headers and pybind11's. It imports
nothing of hoomd-h4d, and needs no network. docs/how-to/gpu-mpi.md describes the parts.
"""

import argparse
import ctypes
import hashlib
import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
import time
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

from symbols import defined, needed

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
KERNELS = sorted(ROOT.glob("src/hoomd/*.cu"))
KERNEL_HEADERS = sorted([*ROOT.glob("src/hoomd/*.h"), *ROOT.glob("src/physics/*.h")])
SYSTEMS = sorted(HERE.glob("systems/*.txt"))
ENTRY = re.compile(r"\w+ (h4d::loop_on_device|hoomd::md::kernel::gpu_compute_pair_forces)<")
CORES = len(os.sched_getaffinity(0))

SANITIZERS = ("memcheck", "racecheck", "synccheck")
# Those that compare forces, energies and flights. The others sample, which is slow on a small box.
TESTS = ("forces", "flight", "flight_engines", "mesh", "tables", "offloading", "engine")
# In seconds. With the build, they keep the whole below eight minutes.
COMPARING, SANITIZING, TESTING, TIMING = 60, 60, 150, 60
PASSED, FAILED = "passed", "FAILED"


def package_folder(name):
    """Without importing it, which for HOOMD-blue would start MPI."""
    spec = find_spec(name)
    return Path(spec.origin).parent if spec and spec.origin else None


def why_no_gpu():
    try:
        driver = ctypes.CDLL("libcuda.so.1")
    except OSError:
        return "there is no CUDA driver"
    if status := driver.cuInit(0):
        return f"the CUDA driver finds no GPU (error {status})"
    return None


def include_folders(headers):
    """Those of HOOMD-blue, and of the two libraries that its headers name."""
    if not (headers / "hoomd/md/PotentialPairGPU.cuh").exists():
        sys.exit(
            f"{headers} lacks hoomd/md/PotentialPairGPU.cuh. HEADERS must be a copy of the folder "
            "hoomd/include of an installed HOOMD-blue, for the CPU or for a GPU."
        )
    folders = [headers, headers / "hoomd/extern/HIP/include", Path(sysconfig.get_path("include"))]
    if pybind11 := package_folder("pybind11"):
        folders.append(pybind11 / "include")
    if (Path(sys.prefix) / "include/pybind11").exists():
        folders.append(Path(sys.prefix) / "include")
    for name in ("Python.h", "pybind11/pybind11.h"):
        if not any((folder / name).exists() for folder in folders):
            sys.exit(
                f"HOOMD-blue's headers need {name}, which {sys.executable} lacks. Install it, or "
                f"copy those headers into {headers}."
            )
    return folders


def compiled(command, source, inputs, folder):
    """The source's object file, which is kept while the command and the inputs stay the same."""
    digest = hashlib.sha256(repr(command).encode())
    digest.update(subprocess.check_output([command[0], "--version"]))
    for file in (source, *inputs):
        digest.update(file.read_bytes())
    target = folder / f"{source.stem}-{digest.hexdigest()[:12]}.o"
    if not target.exists():
        print(f"Compiling {source.relative_to(ROOT)}")
        subprocess.run([*command, "-c", source, "-o", target.with_suffix(".part")], check=True)
        for old in folder.glob(f"{source.stem}-*.o"):
            old.unlink()
        target.with_suffix(".part").rename(target)
    return target


def build(headers, emulate, has_gpu, ready):
    """The program. `ready` may be the folder where `make gpu` has compiled the kernels."""
    folder = ROOT / "build" / ("gpu-emulated" if emulate else "gpu-check")
    folder.mkdir(parents=True, exist_ok=True)
    flags = ["-std=c++17", "-DNDEBUG", "-DENABLE_HIP", "-D__HIP_PLATFORM_NVCC__"]
    flags += ["-DHOOMD_LONGREAL_SIZE=64", "-DHOOMD_SHORTREAL_SIZE=32", f"-I{ROOT}/src/hoomd"]
    stand_ins = [HERE / "cuda13", *[HERE / "emulated"] * emulate]
    for include in (*stand_ins, *include_folders(headers)):
        flags += ["-isystem", str(include)]
    # pybind11's header leaves code that nothing calls. The linker drops it, and needs no libpython.
    sections = ["-ffunction-sections", "-fdata-sections"]
    if emulate:
        linker = [os.environ.get("CXX", "c++"), "-fsanitize=address"]
        host = [*linker, *flags, "-O1", *sections, "--param=asan-globals=0"]
        device = [*linker, *flags, "-O1", "-D__HIPCC__", "-xc++"]
    else:
        linker = ["nvcc", "-arch=native" if has_gpu else "-arch=sm_80"]
        flags.append("-Wno-deprecated-declarations")  # CUDA 13's double4, which is Scalar4
        host = [*linker, *flags, "-O2" if has_gpu else "-O0"]
        host += [f"-Xcompiler={flag}" for flag in ("-Wall", "-Wextra", *sections)]
        device = [*linker, *flags, "-O3", "-lineinfo", f"--split-compile={CORES}"]
    if not shutil.which(linker[0]):
        sys.exit(f"There is no {linker[0]} on the PATH.")

    inputs = [*KERNEL_HEADERS, *(f for s in stand_ins for f in sorted(s.rglob("*")) if f.is_file())]
    inputs += headers.glob("HOOMDVersion.h")
    jobs = [(host, HERE / "launches.cc", [*inputs, *sorted(HERE.glob("*.h"))])]
    objects = sorted(ready.rglob("*.cu.o")) if ready and not (has_gpu or emulate) else []
    if not objects:
        jobs += [(device, source, inputs) for source in KERNELS]
    with ThreadPoolExecutor(CORES) as pool:
        launches, *new = pool.map(lambda job: compiled(*job, folder), jobs)
    objects += new

    if idle := sorted(filter(ENTRY.match, defined(objects) - needed([launches]))):
        sys.exit("\n  ".join(["checks/gpu/launches.cc does not launch:", *idle]))
    program = folder / "launches"
    linking = [*linker, launches, *objects, "-Xlinker", "--gc-sections", "-o", program]
    subprocess.run(linking, check=True)
    return program


def run(command, seconds=None, output=None):
    """Its verdict. At the time limit it is stopped, with whatever it has started."""
    with subprocess.Popen(
        command, cwd=ROOT, stdout=output, stderr=subprocess.STDOUT, start_new_session=True
    ) as process:
        try:
            status = process.wait(seconds)
        except (subprocess.TimeoutExpired, KeyboardInterrupt) as error:
            os.killpg(process.pid, signal.SIGKILL)
            if isinstance(error, KeyboardInterrupt):
                raise
            return f"{FAILED}: stopped after {seconds} s"
    return f"{FAILED} with status {status}" if status else PASSED


def sanitized(program, tool):
    beside_nvcc = Path(shutil.which("nvcc")).resolve().parent
    places = os.pathsep.join([os.environ["PATH"], str(beside_nvcc), "/usr/local/cuda/bin"])
    if not (sanitizer := shutil.which("compute-sanitizer", path=places)):
        return "not run: there is no compute-sanitizer on the PATH"
    log = program.with_name(f"{tool}.log")
    with log.open("w") as output:
        command = [sanitizer, "--tool", tool, "--error-exitcode", "1", program, "--brief", *SYSTEMS]
        verdict = run(command, SANITIZING, output)
    text = log.read_text(errors="replace")
    print(f"{log}:", *[line for line in text.splitlines() if line[:3] == "==="][:30], sep="\n")
    if "Device not supported" in text:
        return "not run: compute-sanitizer does not support this device"
    return verdict


def why_no_gpu_device():
    if not package_folder("hoomd"):
        return f"{sys.executable} has no HOOMD-blue"
    question = "import hoomd; print(hoomd.version.gpu_enabled)"
    answer = subprocess.run([sys.executable, "-c", question], capture_output=True, text=True)
    return "this HOOMD-blue is for the CPU" if answer.stdout.split()[-1:] == ["False"] else None


def tested():
    if not find_spec("pytest"):
        return f"not run: {sys.executable} has no pytest"
    files = [f"tests/component/test_hoomd_{name}.py" for name in TESTS]
    workers = [f"--numprocesses={min(CORES, 8)}"] if find_spec("xdist") else []
    return run([sys.executable, "-m", "pytest", "-q", "-k", "GPU", *workers, *files], TESTING)


def parts_on_a_gpu(program):
    """Each verdict in turn. The parts that are timed have the GPU to themselves."""
    yield run([program, *SYSTEMS], COMPARING)
    with ThreadPoolExecutor(CORES) as pool:
        yield from pool.map(lambda tool: sanitized(program, tool), SANITIZERS)
    if reason := why_no_gpu_device():
        yield from [f"not run: {reason}"] * 2
    else:
        yield tested()
        yield run([sys.executable, "benchmarks/hoomd_flight.py", "--gpu", "--trials=5"], TIMING)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--headers", type=Path, help="by default, those of the HOOMD-blue here")
    parser.add_argument("--objects", type=Path, help="of `make gpu`, which serve without a GPU")
    parser.add_argument("--emulate", action="store_true", help="run the kernels' source on the CPU")
    options, began = parser.parse_args(), time.monotonic()
    sys.stdout.reconfigure(line_buffering=True)
    if not options.headers and not package_folder("hoomd"):
        parser.error("this Python has no HOOMD-blue, so give --headers")
    headers = (options.headers or package_folder("hoomd") / "include").resolve()
    no_gpu = "it was emulated" if options.emulate else why_no_gpu()
    try:
        program = build(headers, options.emulate, not no_gpu, options.objects)
    except subprocess.CalledProcessError as error:
        sys.exit(f"The build failed in {error.cmd[0]}, so nothing was run.")

    verdicts = {"compiling and linking": PASSED}
    if options.emulate:
        verdicts["kernels on an emulated GPU"] = run([program, "--brief", *SYSTEMS])
    parts = ["kernels beside the CPU", *(f"compute-sanitizer {tool}" for tool in SANITIZERS)]
    parts += ["tests on the GPU device", "benchmark of a flight"]
    results = ["not run"] * len(parts) if no_gpu else parts_on_a_gpu(program)
    verdicts |= zip(parts, results, strict=True)
    print(f"\nAfter {time.monotonic() - began:.0f} s:")
    for part, verdict in verdicts.items():
        print(f"  {part:<30}{verdict}")
    if no_gpu:
        print(f"Nothing was run on a GPU, because {no_gpu}.")
    sys.exit(any(verdict.startswith(FAILED) for verdict in verdicts.values()))


if __name__ == "__main__":
    main()
