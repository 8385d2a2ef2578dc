"""Create the studies' jobs, and say what they run on. Jobs that exist are left as they are."""

import argparse
from pathlib import Path

import signac
import studies


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--full", action="store_true", help="the paper's sizes, which need a cluster")
    add("--engine", choices=("builtin", "hoomd"), help="default: builtin")
    add("--threads", type=int, metavar="N", help="for each job on the built-in engine; default: 1")
    add("--ranks", type=int, metavar="N", help="MPI ranks for each large job on HOOMD-blue")
    add("--gpu", action="store_true", default=None, help="a GPU for each rank on HOOMD-blue")
    options = parser.parse_args()
    project_folder = Path(__file__).parent

    given = {key: value for key, value in vars(options).items() if value is not None}
    del given["full"]
    resources = {"engine": "builtin", "threads": 1, "ranks": 1, "gpu": False} | given
    if min(given.get("threads", 1), given.get("ranks", 1)) < 1:
        parser.error("--threads and --ranks should be at least 1")
    if resources["engine"] == "builtin" and given.keys() & {"ranks", "gpu"}:
        parser.error("--ranks and --gpu need --engine hoomd")

    project = signac.init_project(project_folder)
    if given or "resources" not in project.doc:
        project.doc["resources"] = resources
    size, planned = ("full", studies.full()) if options.full else ("small", studies.small())
    for state_point, plan in planned:
        job = project.open_job(state_point | {"size": size}).init()
        if "plan" not in job.doc:
            job.doc["plan"] = plan
    print(
        f"{len(project.find_jobs({'size': size}))} jobs of the {size} study in {project.workspace}"
    )


if __name__ == "__main__":
    main()
