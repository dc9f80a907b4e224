"""Brute force where steps in time that suit the run are unstable at the moved parameters."""
import math

import h5py
import pytest
from conftest import flat, solve
from runs import write

# A Ginzburg-Landau ring with a stable plane wave, whose power is 1 - D*WAVE. The shortest wave
# sets the step, and the cubic term keeps it finite if that step is unstable.
WAVE = 2 - 2 * math.cos(2 * math.pi / 16)
RING = """[model]
n = 16
length = 16
boundary = periodic
[parameters]
D = 1
[equations]
{diffusivity}
lu[i] = d*(u[i+1] - 2*u + u[i-1])
lv[i] = d*(v[i+1] - 2*v + v[i-1])
power[i] = u^2 + v^2
u[i]' = u + lu - 8*lv - power*u
v[i]' = v + lv + 8*lu - power*v
[symmetries]
phase(u[i]) = -v
phase(v[i]) = u
[initial]
u[i] = cos(2*pi*x/16)
v[i] = sin(2*pi*x/16)
{start}
[objectives]
power = mean(power)
[time]
horizon = 40
"""


def ring(diffusivity, start=""):
    return write("ring.ini", RING.format(diffusivity=diffusivity, start=start))


def assert_exact(result):
    """The power is linear in D, so brute force by itself must have the slope."""
    assert flat(result, "finite_difference") == pytest.approx(-WAVE, rel=1e-4)
    assert flat(result, "gradient") == pytest.approx(-WAVE, rel=1e-4)
    assert flat(result, "gradient_error") < 0.01 * WAVE
    assert not result["rough"]["power"]["D"]


def test_steps_follow_the_fastest_rate():
    assert_exact(solve("verify", ring("d = D"), "verify.step=0.2", "verify.horizon=300"))


@pytest.mark.parametrize("step", [0.2, 0.205, 0.22])
def test_steps_that_fail_only_after_the_state_has_moved(step):
    """The rate at the run's own states does not depend on D here."""
    config = ring("d' = D - d", "d = 1")
    assert_exact(solve("verify", config, f"verify.step={step}", "verify.horizon=300"))
    with h5py.File("ring.h5") as file:
        assert file["verify/work/probes/levels"][:, 2].max() >= 1  # its steps were doubled
