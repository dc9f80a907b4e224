"""The rules of docs/architecture.md that a search can check."""
import re
from collections import defaultdict
from pathlib import PurePath

from conftest import ROOT

ROOMS = ["base", "config", "store", "equations", "model", "propagator", "attractor", "estimate",
         "diagnostics", "study", "fit", "job"]
PROGRAMS = {"cli": ("base/outputs.h", "base/system/", "cli/"),
            "mpi": ("base/", "job/", "cli/", "mpi/")}
SOURCES = {str(path.relative_to(ROOT / "src")): path.read_text()
           for path in sorted((ROOT / "src").rglob("*.[ch]"))}
INCLUDES = [(name, header) for name, text in SOURCES.items()
            for header in re.findall(r'^#include "(.*)"', text, re.MULTILINE) if header in SOURCES]
COMMENT, STRING = r"/\*.*?\*/", r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""


def room_of(name):
    return PurePath(name).parts[0]


def folder_of(name):
    return str(PurePath(name).parent)


def test_every_header_is_named_by_its_path_from_src():
    """The other tests would miss one that is not."""
    own = {PurePath(name).name for name in SOURCES} - {"mss.h"}
    assert [(name, header) for name, text in SOURCES.items()
            for header in re.findall(r'^#include "(.*)"', text, re.MULTILINE)
            if header not in SOURCES and PurePath(header).name in own] == []


def test_a_room_uses_only_those_before_it():
    assert {room_of(name) for name in SOURCES} == {*ROOMS, *PROGRAMS}
    allowed = {room: tuple(f"{lower}/" for lower in ROOMS[:place + 1])
               for place, room in enumerate(ROOMS)} | PROGRAMS
    assert [(name, header) for name, header in INCLUDES
            if not header.startswith(allowed[room_of(name)])] == []


def test_the_folders_form_no_cycle():
    """The files that stand directly in a folder count as one, apart from its subfolders."""
    uses = {(folder_of(name), folder_of(header)): f"{name} includes {header}"
            for name, header in INCLUDES if folder_of(name) != folder_of(header)}
    reaches = set(uses)
    for via in {folder_of(name) for name in SOURCES}:
        reaches |= {(start, end) for start, middle in reaches if middle == via
                    for other, end in reaches if other == via}
    cyclic = sorted(example for (user, used), example in uses.items() if (used, user) in reaches)
    assert not cyclic, "\n".join(cyclic)


def test_few_files_know_which_estimators_there_are():
    knowing = ("estimate/", "diagnostics/", "study/estimators.h", "study/upgrade.c",
               "study/requests.c", "study/study.c", "fit/site.c")
    assert [(name, header) for name, header in INCLUDES if not name.startswith(knowing)
            and header.startswith(("estimate/shadowing/", "estimate/differences/"))] == []


def typedef_names(text):
    code = re.sub(f"{COMMENT}|{STRING}", " ", text, flags=re.DOTALL)
    for start in re.finditer(r"\btypedef\b", code):
        declaration, depth = "", 0
        for character in code[start.end():]:
            depth += (character == "{") - (character == "}")
            if not depth and character == ";":
                break
            declaration += "" if depth else character
        # What follows the names: attributes, extents, or a function's parameters.
        declaration = re.split(r"__attribute__|\[|\((?!\*)", declaration)[0]
        yield from (re.findall(r"\w+", part)[-1] for part in declaration.split(","))


def test_no_two_types_share_a_name():
    sample = """typedef struct { struct { int a; } b; } A; /* typedef int X; */ typedef int B[N];
                typedef mss_status (*C)(int (*f)(void), size_t n); typedef void D(double *x);
                typedef int E, F __attribute__((vector_size(4 * sizeof(int))));"""
    assert list(typedef_names(sample)) == list("ABCDEF")
    places = defaultdict(set)
    for name, text in SOURCES.items():
        for typedef in typedef_names(text):
            places[typedef].add(name)
    shared = [f"{typedef}: {sorted(names)}" for typedef, names in places.items() if len(names) > 1]
    assert not shared, "\n".join(shared)


def test_only_one_folder_has_the_calls_of_linux_alone():
    linux = re.compile(
        r'"/(proc|sys)\b|<(linux/\w+|malloc|link|sys/(auxv|epoll|inotify|prctl|sendfile|signalfd|'
        r'statfs|syscall|sysinfo|vfs|xattr))\.h>|\b(CPU_[A-Z]+\(|F_OFD_|MADV_|O_PATH\b|O_TMPFILE)|'
        r'\b(close_range|copy_file_range|dl_iterate_phdr|dlinfo|dlmopen|fallocate|getauxval|gettid|'
        r'madvise|mallopt|memfd_create|mremap|prctl|renameat2|sched_[gs]etaffinity|sched_getcpu|'
        r'statx|sync_file_range|syscall)\(')
    assert {folder_of(name) for name, text in SOURCES.items() if linux.search(text)} == {
        "base/system"}


def test_nothing_above_the_propagator_knows_of_lanes():
    above = ROOMS[ROOMS.index("attractor"):] + ["store", "cli"]
    inside = re.compile(r"\b(lanes?|tapes?)\b|MSS_LANES|propagator/(\w+)/(?!\2\.h)", re.IGNORECASE)
    assert [name for name, text in SOURCES.items()
            if room_of(name) in above and inside.search(text)] == []


def test_only_one_folder_knows_of_mpi():
    assert {room_of(name) for name, text in SOURCES.items() if "<mpi.h>" in text} == {"mpi"}
