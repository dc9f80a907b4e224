"""Pulses, jumps and slides, against balances and closed forms."""
from math import acos, exp, gamma, pi, sqrt

import numpy as np
import pytest
from conftest import solve, unsanitized
from orbits import Orbit, between, drawn, each, slopes_at, values
from runs import differences

# The share of each period that a pulse of the half-width d is on, and the slope of that by d.
PULSES = {
    "at the start": ("if(mod(t, P) < 2*d*P, 1, 0)", lambda d: (2 * d, 2)),
    "by floor": ("if(t - P*floor(t/P) < 2*d*P, 1, 0)", lambda d: (2 * d, 2)),
    "in the middle": ("if(abs(mod(t, P) - 0.4*P) < d*P, 1, 0)", lambda d: (2 * d, 2)),
    "on a crest": ("heaviside(cos(2*pi*t/P) - 1 + d)",
                   lambda d: (acos(1 - d) / pi, 1 / pi / sqrt(d * (2 - d)))),
    "between kinks": ("max(d - abs(mod(t, P)/P - 0.4), 0)", lambda d: (d * d, 2 * d)),
    "smooth": ("exp(-((mod(t, P)/P - 0.5)/d)^2)", lambda d: (sqrt(pi) * d, sqrt(pi))),
}


@drawn
@pytest.mark.parametrize("shape", PULSES)
def test_a_pulse_of_any_width(shape, seed):
    """What comes in goes out, so the mean of c is that of the source over k."""
    random = np.random.default_rng(seed)
    d, period = between(random, 1e-7, 0.05), between(random, 1e-2, 1e3)
    dose, k = between(random, 1e-3, 1e6), between(random, 1e-3, 30) / period
    pulse, share_at = PULSES[shape]
    share, slope = share_at(d)
    result = Orbit(values(d=d, k=k, dose=dose, P=period), f"c' = dose*{pulse} - k*c", "c = c",
                   "c = 0", (dose * share / k,), (dose * slope / k, -dose * share / k**2), 1e-9
                   ).check("sensitivity.parameters=d, k", sharp=1e-3)
    assert result["period"] == pytest.approx(period, rel=1e-14)


def network_period(a):
    """A quarter turn takes ln((a + 1)/(a - 1))."""
    return 4 * np.log((a + 1) / (a - 1))


NETWORK = Orbit("a = 2", "p' = sign(p) - a*sign(q) - p; q' = a*sign(p) + sign(q) - q", "T = period",
                "p = 1; q = 0.5", (network_period(2),), slopes_at(network_period, 2))
# SciPy's values, with events for sticking and slipping.
FRICTION = Orbit("F = 1.5", "x' = v; v' = -x - 0.1*v - sign(v) + F*cos(0.5*t)", "J = x^2", "",
                 (1.6953,), (3.8193,), 1e-4)
UNIT_CIRCLE = "g = 1 - x^2 - y^2; x' = g*x - y; y' = g*y + x"
SWITCHES = {
    "doses through the gut": Orbit(
        "dose = 100", "gut' = if(mod(t, 24) < 0.1, dose, 0) - gut; c' = gut - 0.2*c", "c = c",
        "gut = 0; c = 0", (100 / 48,), (1 / 48,)),
    "area under the doses": Orbit("k = 0.1", "c' = if(mod(t, 24) < 1, 24, 0) - k*c; area' = c",
                                  "c = c", "c = 0; area = 0", (10,), (-100,)),
    "crests of a wave": Orbit("d = 0.9999", "c' = max(sin(t) - d, 0) - c", "c = c", "c = 1",
                              ((sqrt(1 - 0.9999**2) - 0.9999 * acos(0.9999)) / pi,),
                              (-acos(0.9999) / pi,)),
    "crests of the state": Orbit("d = 0.9999", f"{UNIT_CIRCLE}; c' = 1e6*max(x - d, 0) - c",
                                 "c = c", "",
                                 (1e6 * (sqrt(1 - 0.9999**2) - 0.9999 * acos(0.9999)) / pi,),
                                 (-1e6 * acos(0.9999) / pi,)),
    "a Gaussian in the state": Orbit("w = 3e-3", f"{UNIT_CIRCLE}; c' = exp(-(x/w)^2) - c", "c = c",
                                     "", (3e-3 / sqrt(pi),), (1 / sqrt(pi),), 1e-5),
    "root of a kink": Orbit("a = 1", "c' = a*sqrt(abs(sin(t))) - c", "c = c", "c = 1",
                            *[(gamma(0.75) / gamma(1.25) / sqrt(pi),)] * 2),
    "steep sigmoid": Orbit("d = 0.9", "c' = 1/(1 + exp((d - sin(t))/1e-5)) - c", "c = c", "c = 0",
                           (acos(0.9) / pi,), (-1 / pi / sqrt(0.19),), 1e-7),
    "a clock of the user's": Orbit("d = 0.01", "p' = 1; c' = if(mod(p, 24) < d, 100, 0) - 0.2*c",
                                   "c = c", "c = 0; p = 0", (5 / 24,), (500 / 24,)),
    "square wave": Orbit("a = 1", "x' = sign(sin(t)) - a*x", "J = x^2", "",
                         (1 - 2 / pi * (1 - exp(-pi)) / (1 + exp(-pi)),),
                         slopes_at(lambda a: (1 - 2 / (a * pi) * np.tanh(a * pi / 2)) / a**2, 1)),
    "four jumps": NETWORK,
    "time above a level": Orbit(
        "a = 2; l = 1", "g = a^2 - x^2 - y^2; x' = g*x - y; y' = g*y + x", "J = heaviside(x - l)",
        "", (1 / 3,), (0.5 / pi / sqrt(3), -1 / pi / sqrt(3))),
    "relay": Orbit("a = 0.3", "x' = a - sign(x); z' = sign(x) - z", "z = z", "", (0.3,), (1,)),
    "thermostat": Orbit("a = 3; s = 1", "x' = -x + a*heaviside(s - x)", "x = x", "", (1,), (0, 1)),
    "heat of a thermostat": Orbit("out = 5", "heat = if(T < 20, 4, 0); T' = heat - 0.1*(T - out)",
                                  "heat = heat", "T = 12", (1.5,), (-0.1,), 1e-10),
    "friction in two ifs": Orbit(
        "F = 0.5", "v' = F + if(v > 0, -1, if(v < 0, 1, 0)) - v; x' = F + v - x", "x = x", "",
        (0.5,), (1,)),
    "stick and slip": FRICTION,
}


@each(SWITCHES)
def test_jumps_and_slides(orbit):
    assert orbit.check()["warnings"] == []


def test_threads_change_no_bit_of_a_slide():
    for threads in (1, 3):
        solve(FRICTION.write(), f"resources.threads={threads}", "-o", f"{threads}.h5")
    assert differences("1.h5", "3.h5") == []


def test_exponents_across_jumps():
    """A quarter turn takes ln 3, and maps r to 3r/(1 + r)."""
    result = solve("lyapunov", NETWORK.write())
    assert result["exponents"] == pytest.approx([0, -1], abs=0.02) and result["positive"] == 0


@unsanitized
def test_jumps_undo_the_growth_between_them():
    phase = Orbit("a = 2", "p' = if(sin(p) > 0, a, 1) + 0.5*cos(p)", "s = sin(p)")
    result = solve("lyapunov", phase.write(), "time.horizon=1000", "time.segment=5")
    assert result["exponents"] == pytest.approx([0], abs=0.005) and result["positive"] == 0
