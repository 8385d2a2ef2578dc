"""Where other people's files are. docs/reference/validation.md lists them."""

import os
from pathlib import Path

DATA = Path(os.environ.get("HOOMD_H4D_DATA") or Path(__file__).parents[3] / "shared")
