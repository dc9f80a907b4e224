"""The rules of docs/architecture.md that a search can check."""
import re

from conftest import ROOT

ROOMS = ["base", "config", "store", "equations", "model", "propagator", "attractor", "estimate",
         "diagnostics", "study", "job"]
PROGRAMS = {"cli": ["base", "cli"], "mpi": ["base", "job", "cli", "mpi"]}
SOURCES = sorted((ROOT / "src").rglob("*.[ch]"))


def room_of(path):
    return path.relative_to(ROOT / "src").parts[0]


def test_a_folder_uses_only_those_before_it():
    assert {room_of(path) for path in SOURCES} == {*ROOMS, *PROGRAMS}
    for path in SOURCES:
        room = room_of(path)
        allowed = PROGRAMS[room] if room in PROGRAMS else ROOMS[:ROOMS.index(room) + 1]
        assert set(re.findall(r'#include "(\w+)/', path.read_text())) <= set(allowed), path


def test_nothing_above_the_propagator_knows_of_lanes():
    above = ROOMS[ROOMS.index("attractor"):] + ["store", "cli"]
    inside = re.compile(r"\b(lanes?|tapes?)\b|MSS_LANES|propagator/(\w+)/(?!\2\.h)", re.IGNORECASE)
    assert [path for path in SOURCES
            if room_of(path) in above and inside.search(path.read_text())] == []


def test_only_one_folder_knows_of_mpi():
    assert {room_of(path) for path in SOURCES if "<mpi.h>" in path.read_text()} == {"mpi"}
