"""These tests read files that are not in the repository, and exist only where those do."""

from data_folder import DATA

collect_ignore_glob = [] if (DATA / "data").is_dir() else ["test_*.py"]
