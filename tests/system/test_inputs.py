"""Configs and states as people save them give the clean file's result."""
import csv
import io
import os
import re
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
from conftest import ROOT, mss, solve, unsanitized
from runs import EQUATIONS, LORENZ, differences, refusal, shared_object, write

CLEAN = EQUATIONS + "[solver]\nregularize = after\nmodes = 1\ntolerance = 1e-5\n"
STATE = np.array([1.5, -2.25, 30.125])


def test_configs():
    mss(write("clean.ini", CLEAN))
    saved = {
        "mark": CLEAN.encode("utf-8-sig"),
        "utf16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
        "tabs": CLEAN.replace(" = ", "\t=\t").replace("\n", "\n\t").encode(),
        "comments": ("# a\n" + CLEAN.replace("\n", " ; b\n") + ";" + "c" * 9000).encode(),
        "quotes": re.sub(r"= (.*)", r'= "\1"', CLEAN).encode(),
        "colons": CLEAN.replace(" = ", ": ").encode(),
        "case": CLEAN.replace("[time]", "[Time]").replace("horizon", "HORIZON").encode(),
        "spelling": CLEAN.replace("regularize", "regularise").replace("1e-5\n", "1d-5").encode(),
        "typeset": CLEAN.replace("-", "\u2212").replace("'", "\u2032").encode(),
        "long": CLEAN.replace("y - x", "y -" + " " * 9000 + "x").encode(),
    }
    for name, data in saved.items():
        Path(f"{name}.ini").write_bytes(data)
        mss(f"{name}.ini")
        assert differences(f"{name}.h5", "clean.h5") == [], name
    assert "the solution" in mss("typeset.ini", "-o", "clean.h5", "--restart").stderr


@pytest.mark.parametrize("line, said", [("tolerance = 1e-4", "repeated key"),
                                        ("gamma = 0,1", "decimal comma")])
def test_an_ambiguous_line_is_named(line, said):
    message = refusal(write("a.ini", CLEAN + line), status=2)
    assert said in message and f"a.ini:{CLEAN.count(chr(10)) + 1}:" in message


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def test_states_beside_a_config_in_another_folder():
    mss(write("clean.ini", EQUATIONS), "time.initial=1.5 -2.25 30.125")
    config = write("mes données/run é.ini", EQUATIONS + "initial = état 1.dat\n")
    for data in (b"# numpy\n1.5e+00\n-2.25e+00\n3.0125e+01\n", b"   1.5000   -2.2500   30.1250",
                 b"\xef\xbb\xbfx,y,z\r\n1.5,-2.25,30.125\r\n", b"1.5;-2.25;30.125\n",
                 b" 0.15D+01 -0.225D+01\n 0.30125D+02\n", npy(STATE), npy(STATE.astype(">f4")),
                 npy(STATE[:, None]), b",0\nz,30.125\nx,1.5\ny,-2.25\n"):
        Path("mes données/état 1.dat").write_bytes(data)
        assert solve(config)["file"] == "run é.h5"
        assert differences("run é.h5", "clean.h5") == [], data


def test_a_plane_with_formulas_for_its_numbers():
    config = write("a.ini", "[model]\nn = 2, 6/2\nlength = 2*pi\n[parameters]\na = 1\n"
                            "[equations]\nu[i,j]' = a*x - u\n[time]\nspinup = 0\nhorizon = 4\n")
    plane = np.arange(6.0).reshape(2, 3)
    np.save("u.npy", np.asfortranarray(plane))
    mss(config, "time.initial=u.npy", "time.segment=1/2")
    with h5py.File("a.h5", "r") as file:
        text = file["config"].asstr()[()]
    assert "initial = 0 1 2 3 4 5\n" in text
    assert f"length = {2 * np.pi}\n" in text and "segment = 0.5\n" in text
    np.save("u.npy", plane.T)
    assert "transpose it" in refusal(config, "time.initial=u.npy", status=2)


def test_the_exponents_have_a_longest_horizon():
    assert "limit is 1e+09" in mss("lyapunov", *LORENZ, "lyapunov.horizon=1e30", status=2).stderr


def test_a_result_gives_its_last_state():
    mss(*LORENZ, "-o", "first.h5")
    mss(*LORENZ, "time.initial=first.h5", "time.spinup=0")
    with h5py.File("first.h5", "r") as first, h5py.File("lorenz.h5", "r") as second:
        assert list(second["trajectory/states"][0]) == list(first["trajectory/states"][-1])
    assert "needs 40" in refusal("lorenz96.ini", "time.initial=first.h5", status=2)


@pytest.mark.parametrize("text, said", [
    ("1 2", r"\b2\b.*\b3\b"), ("1\nnan\n3", "not finite")])
def test_a_wrong_state_is_named(text, said):
    message = refusal(*LORENZ, "time.initial=" + write("u.txt", text), status=2)
    assert "u.txt" in message and re.search(said, message.split("u.txt")[1])


@unsanitized  # the C library's newlocale leaks when LOCPATH is set
def test_the_locale_changes_nothing():
    source = write("comma", 'LC_NUMERIC\ndecimal_point ","\nthousands_sep ""\ngrouping -1\n'
                            'END LC_NUMERIC\n')
    subprocess.run(["localedef", "-c", "-i", source, "./xx_XX"], capture_output=True)
    if not os.path.exists("xx_XX/LC_NUMERIC"):
        pytest.skip("localedef cannot make a locale here")
    env = {"LOCPATH": os.getcwd(), "LC_ALL": "", "LC_NUMERIC": "xx_XX"}
    assert subprocess.check_output(["locale", "decimal_point"], env={**os.environ, **env},
                                   stderr=subprocess.DEVNULL) == b",\n"
    write("own.ini", EQUATIONS)
    plain = mss("own.ini", "--json", "-o", "a.h5", "--force").stdout
    assert mss("own.ini", "--json", "-o", "a.h5", "--force", env=env).stdout == plain


def test_names_and_paths_stay_text():
    names = ['=1+1', 'a,"b"\\', 'ρ\n']
    source = (ROOT / "docs/examples/plugin.c").read_text().replace(
        '"sigma", "rho", "beta"', r'"=1+1", "a,\"b\"\\", "ρ\n"')
    shared_object(write("odd.c", source), "odd.so")
    path = os.fsdecode(b'-"a\\\t\xff%s.h5')
    result = solve(write("odd.ini", "[model]\nplugin = odd.so\n"), *LORENZ[1:], f"--output={path}",
                   "--csv", "a.csv")
    assert result["file"] == path and os.path.exists(path)
    assert list(result["sensitivity"]["z"]) == names
    with open("a.csv", newline="", encoding="utf-8") as file:
        assert [row["parameter"] for row in csv.DictReader(file)] == ["'=1+1", *names[1:]]
