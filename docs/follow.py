"""Follow a tutorial word for word: save the files that it lists, and give its commands.

    python docs/follow.py uptake

works in build/tutorials/uptake, prints what a reader would see, and renews the page's pictures.
The tests follow each tutorial too, with shorter runs.
"""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

DOCS = Path(__file__).parent
_PARAGRAPH_AND_BLOCK = re.compile(r"((?:^[^`\n].*\n|^`[^`].*\n)*)\n```(\w+)\n((?s:.*?))^```", re.M)
_FILE = re.compile(r"(Save this as|Add this to the end of) `(.*?)`")


def follow(name: str, folder: Path, edit: Callable[[str], str] = str) -> str:
    """Return all that the commands print. `edit` may change the text of each file."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    printed = ""
    for paragraph, language, text in _PARAGRAPH_AND_BLOCK.findall(page_of(name)):
        if found := _FILE.search(paragraph.replace("\n", " ")):
            mode = "w" if found[1].startswith("Save") else "a"
            with open(folder / found[2], mode, encoding="utf-8") as file:
                file.write(edit(text))
        elif language == "sh":
            done = subprocess.run(
                ["bash", "-ec", text],
                cwd=folder,
                env=os.environ | {"PATH": path},
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                encoding="utf-8",
            )
            printed += f"$ {text}{done.stdout}\n"
            if done.returncode:
                raise RuntimeError(f"a command of {name} failed:\n{printed}")
    return printed


def page_of(name: str) -> str:
    return (DOCS / "tutorials" / f"{name}.md").read_text(encoding="utf-8")


def pictures_of(name: str) -> list[str]:
    """Those that the tutorial's own scripts draw."""
    return re.findall(r'savefig\("(.*?)"', page_of(name))


if __name__ == "__main__":
    for tutorial in sys.argv[1:]:
        place = DOCS.parent / "build/tutorials" / tutorial
        shutil.rmtree(place, ignore_errors=True)
        place.mkdir(parents=True)
        print(follow(tutorial, place))
        for picture in pictures_of(tutorial):
            shutil.copy(place / picture, DOCS / "pictures")
