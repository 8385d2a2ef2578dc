"""Create the studies' jobs, and say what they run on. Jobs that exist are left as they are."""

import argparse
from pathlib import Path

import signac
import studies

import hoomd_h4d


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    which = parser.add_mutually_exclusive_group().add_argument
    which("--full", action="store_true", help="the paper's sizes, which need a cluster")
    which("--range", type=Path, metavar="CASE", help="your own case with an n_range instead")
    add("--windows", type=int, metavar="N", help="with --range: its jobs; default: 4")
    add("--engine", choices=("builtin", "hoomd"), help="default: builtin")
    add("--threads", type=int, metavar="N", help="for each job on the built-in engine; default: 1")
    add("--ranks", type=int, metavar="N", help="MPI ranks for each large job on HOOMD-blue")
    add("--gpu", action="store_true", default=None, help="a GPU for each rank on HOOMD-blue")
    options = parser.parse_args()
    project_folder = Path(__file__).parent

    given = {key: getattr(options, key) for key in ("engine", "threads", "ranks", "gpu")}
    given = {key: value for key, value in given.items() if value is not None}
    resources = {"engine": "builtin", "threads": 1, "ranks": 1, "gpu": False} | given
    if min(given.get("threads", 1), given.get("ranks", 1)) < 1:
        parser.error("--threads and --ranks should be at least 1")
    if resources["engine"] == "builtin" and given.keys() & {"ranks", "gpu"}:
        parser.error("--ranks and --gpu need --engine hoomd")

    if options.windows is not None and options.range is None:
        parser.error("--windows needs --range")
    size, planned = ("full", studies.full()) if options.full else ("small", studies.small())
    if options.range is not None:
        count = 4 if options.windows is None else options.windows
        size = f"range-{options.range.stem}"
        try:
            planned = iter([*studies.windows(options.range, count)])
        except hoomd_h4d.InputError as error:
            parser.error(str(error))

    project = signac.init_project(project_folder)
    if given or "resources" not in project.doc:
        project.doc["resources"] = resources
    for state_point, plan in planned:
        job = project.open_job(state_point | {"size": size}).init()
        if "plan" not in job.doc:
            job.doc["plan"] = plan
    print(
        f"{len(project.find_jobs({'size': size}))} jobs of the {size} study in {project.workspace}"
    )


if __name__ == "__main__":
    main()
