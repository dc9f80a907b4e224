"""Small systems of every kind of motion, most of them with exact slopes.

Their configs ask for shadowing and leave the check out. DEFAULTS takes both back.
"""
from math import cos, cosh, pi, sin, sqrt, tanh
from typing import NamedTuple

import numpy as np

from conftest import flat
from runs import write

ALONE = "[verify]; quick = no; [solver]; method = shadowing"
DEFAULTS = ["verify.quick=auto", "solver.method=auto"]


class Kind(NamedTuple):
    parameters: str
    equations: str
    objectives: str
    more: str = ""
    motion: str = ""
    slopes: tuple = ()

    def write(self):
        text = "[parameters]; {}; [equations]; {}; [objectives]; {}; {}".format(*self)
        return write("a.ini", f"{text}; {ALONE}".replace("; ", "\n"))


def within_its_error(result, slopes):
    """Without chaos, the sensitivity's error is the layer at the ends, which its error bar covers.
    A gamma adds the bias that the ladder lets pass, NEGLIGIBLE_BIAS. The floor is the error of
    slopes_of."""
    allowed = 3 * flat(result, "standard_error") + 3e-3 * (result["gamma"] > 0) * np.abs(slopes)
    return np.all(abs(flat(result) - slopes) < allowed + 1e-8)


def slopes_of(mean, *values):
    steps = 1e-6 * np.eye(len(values))
    return tuple((mean(*(values + step)) - mean(*(values - step))) / 2e-6 for step in steps)


def pendulum_speed(g):
    """The mean of y^2 from x = 2, by the substitution sin(x/2) = sin(1) sin(angle)."""
    angle = np.linspace(0, 2 * pi, 200, endpoint=False)
    time = 1 / np.sqrt(1 - (sin(1) * np.sin(angle)) ** 2)
    return np.average(4 * g * (sin(1) * np.cos(angle)) ** 2, weights=time)


LORENZ = "x' = 10*(y - x); y' = x*(rho - z) - y; z' = x*y - 8/3*z"
PENDULUM = ("g = 1", "x' = y; y' = -g*sin(x)", "J = y^2")
# The Lorenz equations of a detuned laser, whose complex variables can be turned together.
LASER = ("r = 40", "a' = 10*(c - a); b' = 10*(d - b); c' = r*a - c - a*z + 0.1*d; "
         "d' = r*b - d - b*z - 0.1*c; z' = a*c + b*d - 8/3*z", "J = z")
TURN = "[symmetries]; turn(a) = -b; turn(b) = a; turn(c) = -d; turn(d) = c"
SQUARE = 2 / pi * tanh(pi / 2)

EXACT = {
    "spring": Kind(
        "c = 0.5; k = 2; w = 1", "x' = y; y' = -c*y - k*x + cos(w*t)", "J = x^2", "", "driven",
        slopes_of(lambda c, k, w: 0.5 / ((k - w * w) ** 2 + (c * w) ** 2), 0.5, 2, 1)),
    # The segment holds two periods of the first tone.
    "two tones": Kind(
        "w = 2*pi; v = sqrt(2)", "x' = -x + 5*cos(w*t) + cos(v*t)", "J = x^2",
        "[time]; segment = 2", "driven",
        slopes_of(lambda w, v: 12.5 / (1 + w * w) + 0.5 / (1 + v * v), 2 * pi, sqrt(2))),
    "period": Kind(
        "T = 3", "x' = -x + cos(2*pi*t/T) + sin(4*pi/T*t)", "J = x*cos(2*pi/T*t)", "", "driven",
        slopes_of(lambda T: 0.5 / (1 + (2 * pi / T) ** 2), 3)),
    "square wave": Kind(
        "a = 1", "x' = -a*x + sign(sin(t))", "J = x^2", "", "driven",
        (3 * SQUARE - 2 - 1 / cosh(pi / 2) ** 2,)),
    "pulse": Kind(
        "a = 1; A = 2", "x' = -a*x + A*exp(-(t - 100)^2/50)", "J = x",
        "[time]; spinup = 0; horizon = 200; segment = 1; initial = 0", "driven",
        slopes_of(lambda a, A: A / a * sqrt(50 * pi) / 200, 1, 2)),
    "two-cycle": Kind(
        "r = 3.2", "next(x) = r*x*(1 - x)", "J = x", "[time]; horizon = 5000", "cycle",
        slopes_of(lambda r: (r + 1) / (2 * r), 3.2)),
    "rotation": Kind(
        "w = 0.618034; a = 0.5", "next(p) = mod(p + w, 1); next(y) = a*y + cos(2*pi*p)", "J = y^2",
        "[time]; horizon = 5000", "driven",
        slopes_of(lambda w, a: 0.5 / (1 + a * a - 2 * a * cos(2 * pi * w)), 0.618034, 0.5)),
    "epidemic": Kind(
        "b = 2; g = 1", "S' = R/10 - b*S*I; I' = b*S*I - g*I; R' = g*I - R/10", "J = I",
        "[time]; initial = 0.9, 0.1, 0", "steady",
        slopes_of(lambda b, g: (1 - g / b) / (1 + 10 * g), 2, 1)),
    # The parameter is a weight of the conserved p + k q.
    "exchange": Kind("k = 2", "p' = k*(q - p); q' = p - q", "J = p", "[time]; initial = 1, 0",
                     "steady", slopes_of(lambda k: 1 / (1 + k), 2)),
    "mixed units": Kind("a = 2", "x' = 1e6*(a - 1e6*y) - x; y' = 1e-12*x - y", "J = x", "",
                        "steady", (5e5,)),
    "loaded spring": Kind("a = 2", "x' = y; y' = a - x - y", "J = x", "[time]; initial = 0, 0",
                          "steady", (1,)),
    "slow spiral": Kind("F = 1", "x' = y; y' = F - x - 0.002*y", "J = x", "", "steady", (1,)),
    "stiff ring": Kind(
        "a = 2; b = 3", "u[i]' = (u[i+1] - 2*u[i] + u[i-1])/dx^2 + a - (b + 1)*u + u^2*v; "
        "v[i]' = (v[i+1] - 2*v[i] + v[i-1])/dx^2 + b*u - u^2*v", "J = mean(v)",
        "[model]; n = 20; length = 0.6", "steady", slopes_of(lambda a, b: b / a, 2, 3)),
    "energy": Kind("k = 2", "x' = y; y' = -k*x", "J = x^2", "[time]; initial = 0, 1", "cycle",
                   slopes_of(lambda k: 0.5 / k, 2)),
    "declared energy": Kind(
        *PENDULUM, "[time]; initial = 2, 0; [conserved]; E = y^2/2 - g*cos(x)", "cycle",
        slopes_of(pendulum_speed, 1)),
    # The second circle is run through unevenly, so the mean of p needs that phase's own dilation.
    "torus": Kind(
        "b = 1", "r = 1 - x^2 - y^2; x' = r*x - y; y' = r*y + x; s = b - p^2 - q^2; "
        "p' = s*p - sqrt(2)*(1 + p/2)*q; q' = s*q + sqrt(2)*(1 + p/2)*p", "J = p", "", "torus",
        slopes_of(lambda b: 2 * sqrt(1 - b / 4) - 2, 1)),
    "free phase": Kind(
        "K = 0.3", "p' = 1 + K*sin(q - p); q' = 2 + K*sin(p - q)", "J = sin(q - p)", "", "torus",
        slopes_of(lambda K: (1 - sqrt(1 - 4 * K * K)) / (2 * K), 0.3)),
    "locked phases": Kind("K = 1", "p' = 1 + K*sin(q - p); q' = 2 + K*sin(p - q)", "J = sin(q - p)",
                          "", "cycle", slopes_of(lambda K: 0.5 / K, 1)),
    "two delays": Kind(
        "p = 0.3; q = 2", "x' = -2*x + 0.5*x(t - p) - 0.7*x(t - q) + cos(3*t)", "J = x^2", "",
        "driven", slopes_of(
            lambda p, q: 0.5 / abs(3j + 2 - 0.5 * np.exp(-3j * p) + 0.7 * np.exp(-3j * q)) ** 2,
            0.3, 2)),
    "delayed field": Kind(
        "tau = 0.5", "u[i]' = -u[i+1](t - tau)/2 - u[i] + cos(t)", "J = mean(u^2)",
        "[model]; n = 3", "driven",
        slopes_of(lambda tau: 0.5 / abs(1j + 1 + np.exp(-1j * tau) / 2) ** 2, 0.5)),
    "delay at rest": Kind("b = 0.2", "x' = b*x(t - 2)/(1 + x(t - 2)^10) - 0.1*x", "J = x", "",
                          "steady", slopes_of(lambda b: (10 * b - 1) ** 0.1, 0.2)),
}
CAT = Kind("a = 0.5", "next(p) = mod(2*p + q, 1); next(q) = mod(p + q, 1); "
           "next(y) = a*y + cos(2*pi*p)^2", "J = y", "", "chaotic", (2,))
RING = Kind(
    "c = -0.5", "w[i] = (u[i+1] - 2*u[i] + u[i-1])/dx^2; u[i]' = -(u[i+1]^2 - u[i-1]^2)/(4*dx) "
    "- c*(u[i+1] - u[i-1])/(2*dx) - w[i] - (w[i+1] - 2*w[i] + w[i-1])/dx^2", "J = mean(u^2)",
    "[model]; n = 48; length = 40; [time]; segment = 10", "chaotic")
