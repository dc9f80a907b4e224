"""The field operators, from the config to the answer."""
import numpy as np
import pytest
from conftest import solve
from runs import write


def test_steady_cells_have_the_values_of_a_separate_code():
    result = solve(write("cells.ini", """
[model]
n = 32, 32
length = 2*pi
[parameters]
drag = 0.5
[equations]
psi[i,j] = inverse_laplacian(w)
u[i,j] = -diff(psi, y)
v[i,j] = diff(psi, x)
w[i,j]' = -dealias(u*diff(w, x) + v*diff(w, y)) + 0.1*laplacian(w) - drag*w + cos(2*y) + sin(x + y)
[objectives]
energy = mean(u^2 + v^2)/2
"""))
    assert result["mean"]["energy"] == pytest.approx(0.302268, abs=1e-6)
    assert result["gradient"]["energy"]["drag"] == pytest.approx(-0.69673, abs=1e-5)


def test_a_solve_between_walls_has_its_slope_by_k2():
    result = solve(write("walls.ini", """
[model]
n = 23, 11
length = 1
boundary = zero
[parameters]
k2 = 3
[equations]
w[i,j]' = laplacian(w) + sin(pi*x)*sin(pi*y)
[objectives]
psi = mean(inverse_laplacian(w, k2))
"""))
    intervals = np.array([24, 12])
    rate = ((2 * intervals * np.sin(np.pi / 2 / intervals))**2).sum()
    mean = (1 / np.tan(np.pi / 2 / intervals) / intervals).prod() / rate
    assert result["gradient"]["psi"]["k2"] == pytest.approx(mean / (rate + 3)**2, rel=1e-8)
