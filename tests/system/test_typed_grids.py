"""Typed walls, networks and starts, through whole runs with exact answers."""
from pathlib import Path

import h5py
import numpy as np
import pytest
from conftest import datasets, mss, solve

LAPLACIAN = "(u[i+1] - 2*u + u[i-1])/dx^2"
NETWORK = """[model]
n = 4
[data]
A = A.csv
b = b.csv
[parameters]
g = 0.5
[equations]
u[i]' = -u + g*sum(j, A[i,j]*u[j]) + b[i] + cos(t)
[objectives]
first = u[0]
[time]
segment = 3.141592653589793
horizon = 628.3185307179586
[verify]
quick = no
"""
A = np.array([[0, 0.5, 0, -0.3], [0.2, 0, 0, 0], [0, -0.7, 0.1, 0.4], [0.6, 0, 0, 0]])
B = np.array([0, 1, -2, 0.5])


def write_network():
    """The matrix has the header that pandas writes, and the vector only seems to have one."""
    Path("a.ini").write_text(NETWORK)
    np.savetxt("A.csv", A, delimiter=",", header="0,1,2,3", comments="")
    np.savetxt("b.csv", B, fmt="%g")


def network_mean(g):
    return np.linalg.solve(np.eye(4) - g * A, B)[0]


def test_a_network_is_swept_and_restarted_without_its_files():
    write_network()
    result = solve("a.ini")
    slope = (network_mean(0.5001) - network_mean(0.4999)) / 2e-4
    assert result["mean"]["first"] == pytest.approx(network_mean(0.5), abs=1e-5)
    assert result["sensitivity"]["first"]["g"] == pytest.approx(slope, abs=5e-3)
    whole = datasets("a.h5")["result/sensitivity"]
    solve("a.ini", "time.horizon=314.1592653589793")
    Path("A.csv").unlink()
    Path("b.csv").unlink()
    mss("a.ini", "--restart")
    assert datasets("a.h5")["result/sensitivity"] == whole
    mss("a.h5", "sweep.g=0.2, 0.9", "-o", "sweep.h5")
    with h5py.File("sweep.h5") as file:
        means = file["points/mean"][()].ravel()
    assert means == pytest.approx([network_mean(0.2), network_mean(0.9)], abs=1e-5)


def test_a_wall_has_a_sensitivity_and_second_order():
    """u'' = u with u(0) = a and u'(1) = 0 has the mean square a^2 (1 + sinh(2)/2)/(2 cosh(1)^2)."""
    Path("a.ini").write_text(
        f"[model]\nlength = 1\nboundary = zero-flux\n[parameters]\na = 2\n[equations]\n"
        f"u[i]' = {LAPLACIAN} - u\n[boundaries]\nleft(u) = a\n[objectives]\nJ = mean(u^2)\n")
    exact = 2 * (1 + np.sinh(2) / 2) / np.cosh(1) ** 2
    errors = [solve("a.ini", f"model.n={n}")["sensitivity"]["J"]["a"] - exact for n in (4, 8)]
    assert errors[0] / errors[1] == pytest.approx(4, abs=0.3)


def test_a_stored_run_continues_only_if_its_model_means_the_same():
    """Release 1.1.0 rounded i/49 otherwise, left the walls out of a mean, and had no mark."""
    Path("a.ini").write_text(
        f"[model]\nn = 4\nlength = 1\n[parameters]\nwall = 300\nF[i] = i/49\n[boundaries]\n"
        f"T = wall\n[equations]\nT[i]' = {LAPLACIAN.replace('u', 'T')}\n")
    result = solve("a.ini")
    assert result["mean"]["T"] == pytest.approx(300, rel=1e-6)
    assert result["sensitivity"]["T"]["wall"] == pytest.approx(1, abs=1e-3)
    with h5py.File("a.h5", "a") as file:
        file["model/parameter_values"][1] += 1e-17
    assert "reused from a.h5: the orbit" in mss("a.ini", "--restart").stderr
    with h5py.File("a.h5", "a") as file:
        file["model/fingerprint"][()] = "0" * 16
    assert "nothing is reused" in mss("a.ini", "--restart").stderr


def test_the_start_sets_a_conserved_mass():
    Path("a.ini").write_text(
        f"[model]\nn = 6\nboundary = zero-flux\n[parameters]\nm = 3\n[equations]\n"
        f"u[i]' = {LAPLACIAN} + cos(pi*x/length)*cos(t)\n[objectives]\nmass = mean(u)\n"
        "[initial]\nu = normal()\nu[i] = u - mean(u) + m\n")
    result = solve("a.ini")
    assert result["mean"]["mass"] == pytest.approx(3, abs=1e-9)
    assert result["gradient"]["mass"]["m"] == pytest.approx(1, abs=1e-8)
    given = solve("a.ini", "time.initial=1 1 1 1 1 7")
    assert given["mean"]["mass"] == pytest.approx(2, abs=1e-9)
    assert given["gradient"]["mass"]["m"] == 0
    assert "node 2 is not finite" in mss("a.ini", "--force", "initial.u=1/(i - 2)", status=2).stderr


def test_a_delayed_sum():
    """With cos(t) as its input, each node ends up with a known amplitude."""
    write_network()
    Path("a.ini").write_text(
        NETWORK.replace("g*sum(j, A[i,j]*u[j]) + b[i] + cos(t)",
                        "g*c(t - 1) + cos(t)\nc[i] = sum(j, A[i,j]*u[j])")
        .replace("first = u[0]", "power = average((u[0] - average(u[0]))^2)"))
    amplitude = np.linalg.solve((1 + 1j) * np.eye(4) - 0.5 * np.exp(-1j) * A, np.ones(4))[0]
    assert solve("a.ini")["mean"]["power"] == pytest.approx(abs(amplitude) ** 2 / 2, rel=1e-4)


def test_a_node_without_links_is_named():
    write_network()
    np.savetxt("A.csv", A * [[1], [1], [0], [1]])
    done = mss("a.ini", "equations.u[i]'=1 - u/sum(j, A[i,j])", status=1)
    assert "u is not finite at its node 2" in done.stderr


def test_a_field_of_locked_phases_gets_its_scales():
    """Two pairs of oscillators lock at an angle whose sine is 0.5/K, and drift on together."""
    Path("a.ini").write_text(
        "[model]\nn = 4\n[parameters]\nK = 1\n[equations]\n"
        "p[i]' = 2*mod(i, 2) + K*sum(j, sin(p[j] - p[i]))\n[objectives]\nJ = sin(p[1] - p[0])\n")
    result = solve("a.ini")
    assert result["mean"]["J"] == pytest.approx(0.5, abs=1e-6)
    assert result["sensitivity"]["J"]["K"] == pytest.approx(-0.5, abs=5e-3)
