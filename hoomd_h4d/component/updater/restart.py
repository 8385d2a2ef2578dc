"""What an `Exchange` logs to a GSD file, so that a later script can go on from that frame."""

import json
import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import gsd.fl
import numpy as np

from hoomd_h4d.component.snapshot.template import Template
from hoomd_h4d.component.updater.tally import Tally
from hoomd_h4d.formats.storage import require_format
from hoomd_h4d.system import InputError, Ints

FORMAT = 3
"""Format 1 had the header and the counters alone, and format 2 the templates too. Each is still
written if that is all. Format 3 has the names of the reactions before the templates."""
QUANTITY = "restart_data"
_NO_LOG = -1
_HEADER = 4
_PER_SPECIES = 6
_LEAPS = "\nleaps"  # labels a further set of counters, once a species has had one accepted


@dataclass(frozen=True)
class Restart:
    """A trial's random numbers follow from the seed and the time step, so no more is needed."""

    seed: int
    timestep: int
    log_rows: int | None
    tallies: Mapping[str, Tally]
    """Only their counters are stored."""
    templates: tuple[Template, ...] = ()
    """A frame may hold no molecule to copy."""
    reactions: tuple[str, ...] = ()
    """Which of the `tallies` are not of species."""

    def as_array(self) -> Ints:
        rows = _NO_LOG if self.log_rows is None else self.log_rows
        numbers = [
            FORMAT if self.reactions else 2 if self.templates else 1,
            self.seed,
            self.timestep,
            rows,
        ]
        for name, tally in self.tallies.items():
            numbers += [_label(name), *tally.moves["insert"], *tally.moves["delete"], tally.blown]
            numbers += [_label(name + _LEAPS), tally.further, 0, 0, 0, 0] * bool(tally.further)
        lines = [json.dumps(self.reactions)] * bool(self.reactions)
        if lines := lines + [template.as_json() for template in self.templates]:
            text = zlib.compress("\n".join(lines).encode())
            words = np.frombuffer(text + bytes(-len(text) % 8), dtype="<i8").tolist()
            numbers += [*words, len(words)]
        return np.array(numbers, dtype=np.int64)

    @classmethod
    def read(cls, path: Path, frame: int, species: Collection[str]) -> "Restart":
        """That of the updater which exchanged these species."""
        for numbers in _logged(path, frame):
            require_format(path, FORMAT if numbers[0] in (1, 2) else numbers[0], FORMAT)
            numbers, templates, reactions = _split(numbers, path)
            names = [*species, *reactions]
            starts = range(_HEADER, len(numbers), _PER_SPECIES)
            counters = {numbers[i]: numbers[i + 1 : i + _PER_SPECIES] for i in starts}
            further = {name: counters.pop(_label(name + _LEAPS), [0])[0] for name in names}
            if list(counters) == list(map(_label, names)):
                _, seed, timestep, rows = numbers[:_HEADER]
                tallies = {name: _tally(counters[_label(name)], further[name]) for name in names}
                log_rows = None if rows == _NO_LOG else rows
                return cls(seed, timestep, log_rows, tallies, templates, reactions)
        raise InputError(
            f"frame {frame} of {path} holds no {QUANTITY} of an Exchange of "
            f"{', '.join(species) or 'no species'}: add the updater to the logger of the GSD writer"
        )

    def require_same_stream(self, seed: int, timestep: int) -> None:
        for name, old, new in (("seed", self.seed, seed), ("timestep", self.timestep, timestep)):
            if old != new:
                raise InputError(
                    f"Exchange was restored from a simulation with {name} {old}, but this one has "
                    f"{new}: give it the same seed, and create its state from the same frame"
                )


def _split(
    numbers: list[int], path: Path
) -> tuple[list[int], tuple[Template, ...], tuple[str, ...]]:
    """The last number counts those before it that hold the reactions and the templates."""
    if numbers[0] == 1:
        return numbers, (), ()
    start = -1 - numbers[-1]
    try:
        text = zlib.decompress(np.array(numbers[start:-1], dtype="<i8").tobytes()).decode()
        lines = text.split("\n")
        reactions = tuple(map(str, json.loads(lines.pop(0)))) if numbers[0] > 2 else ()
        return numbers[:start], tuple(map(Template.from_json, lines)), reactions
    except (zlib.error, ValueError, TypeError):
        raise InputError(f"the {QUANTITY} in {path} is damaged") from None


def _label(name: str) -> int:
    return zlib.crc32(name.encode())


def _tally(counters: list[int], further: int) -> Tally:
    tally = Tally()
    tally.further = further
    tally.moves, tally.blown = {"insert": counters[:2], "delete": counters[2:4]}, counters[4]
    return tally


def _logged(path: Path, frame: int) -> list[list[int]]:
    try:
        with gsd.fl.open(str(path), "r") as file:
            index = range(file.nframes)[frame]
            names = [n for n in file.find_matching_chunk_names("log/") if n.endswith(QUANTITY)]
            return [
                file.read_chunk(index, n).tolist() for n in names if file.chunk_exists(index, n)
            ]
    except IndexError:
        raise InputError(f"{path} has no frame {frame}") from None
    except (OSError, RuntimeError) as error:
        raise InputError(f"{path} is not a readable GSD file: {error}") from None
