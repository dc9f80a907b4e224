"""Exact steady states and cycles of smooth systems, however slow or stiff."""
import json
from fractions import Fraction
from math import cos, pi, sin, sqrt

import h5py
import numpy as np
import pytest
from conftest import SHADOWING, flat, mss, solve, unsanitized
from orbits import Orbit, between, drawn, each, slopes_at, values
from runs import attempt, differences, in_slices, refusal
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import ellipe, ellipk

LORENZ = "x' = 10*(y - x); y' = x*(rho - z) - y; z' = x*y - 8/3*z"
CIRCLE = "g = c*(a - x^2 - y^2); x' = g*x - 5*y; y' = g*y + 5*x"
# From the crossings of SciPy's DOP853, or of its Radau for the Oregonator.
VAN_DER_POL = Orbit("mu = 1", "x' = y; y' = -x + mu*(1 - x^2)*y", "T = period; f = 1/period", "",
                    (6.663287, 0.1500761), (0.731597, -0.0164776), 5e-6)
LOGISTIC = Orbit("r = 3.2", "next(x) = r*x*(1 - x)", "x = x; T = period")


def root_and_slope(f, low, high, value):
    """Of f(x, value) in x."""
    x = brentq(f, low, high, args=(value,), xtol=1e-300, rtol=1e-15)
    by_x, by_value = slopes_at(f, x, value)
    return (x,), (-by_value / by_x,)


def reactor(c, D):
    return D * (2 - c) - 3e9 * np.exp(-12000 / (350 + 800 * (2 - c))) * c


def robertson(c, k):
    b = np.sqrt(c / 3e10)
    return -k * (1 - b - c) + 1e4 * b * c + 0.001 * c


SCALES = {
    "binding": Orbit("K = 2", "flux = r*l - K*c; r' = -flux; l' = -flux; c' = flux", "c = c",
                     "r = 3; l = 2; c = 0", (1,), (-0.2,)),
    "burning reactor": Orbit(
        "D = 50", "rate = 3e9*exp(-12000/T)*c; c' = D*(2 - c) - rate; T' = D*(350 - T) + 800*rate",
        "c = c", "c = 0; T = 1900", *root_and_slope(reactor, 0, 0.1, 50), 1e-13),
    "Robertson": Orbit(
        "k = 0.04", "a' = -k*a + 1e4*b*c + 0.001*c; b' = k*a - 1e4*b*c - 3e7*b^2; "
        "c' = 3e7*b^2 - 0.001*c", "c = c", "a = 1; b = 0; c = 0",
        *root_and_slope(robertson, 0, 1, 0.04), 1e-13),
    "trough of 1e-57": Orbit("b = 500", "S' = 0.02 - b*S*I - 0.02*S; I' = b*S*I - 50.02*I", "S = S",
                             "S = 0.999; I = 0.001", (0.10004,), (-0.00020008,)),
    "huge source": Orbit("k = 1e-12; q = 1e9", "c' = q - k*c^2", "c = c", "c = 0", (sqrt(1e21),),
                         (-sqrt(1e45) / 2, sqrt(1e3) / 2)),
    "picomolar": Orbit("k = 1e9", "b' = k*(2e-12 - b)*(3e-12 - b) - 1e-3*b", "b = b", "b = 0",
                       ((3 - sqrt(3)) * 1e-12,), ((sqrt(3) - 1) / 2 * 1e-21,)),
    "root of a dying species": Orbit("k = 2", "a' = -k*a^1.5*b - a; b' = 1 - k*b + a^0.7", "b = b",
                                     "a = 1; b = 1", (0.5,), (-0.25,)),
    "root of an absent species": Orbit("s = 2", "d' = -0.3*d; y' = s*(1 - d^0.8/(1 + d^0.8)) - y",
                                       "y = y", "d = 0; y = 1", (2,), (1,)),
    "steady early": Orbit("q = 0.002", "a' = q - 0.5*a; r' = 0.5*a - 2e8*r^2; "
                          "p' = 2e8*r^2 - 0.001*p", "p = p", "a = 0; r = 0; p = 0", (2,), (1000,)),
    "gate overflows": Orbit("a = 2; k = 0.5", "v' = -80*a - v/k + 1/(1 + exp((v + 100)/0.02))",
                            "v = v", "", (-80,), (-40, -160)),
    "prey falls to 1e-37": Orbit(
        "d = 0.2", "e = x/(1 + x); x' = x*(1 - x/30) - e*y; y' = (e/2 - d)*y", "e = e",
        "x = 1; y = 1", (0.4,), (2,)),
    "from 0 at a kink": Orbit("a = 2", "x' = a - x; y' = max(x - 1, 0) - y", "y = y",
                              "x = 0; y = 0", (1,), (1,)),
    "barely attracting": Orbit("a = 2; c = 0.0002", CIRCLE, "rr = x^2 + y^2", "x = 1.41; y = 0",
                               (2,), (1, 0), more="[sensitivity]; parameters = a, c"),
    "slow drive": Orbit("V = 1", "q' = c; c' = V*cos(0.002*t) - 2*c - 4*q", "qq = q^2", "",
                        (0.5 / abs(3.999996 + 0.004j)**2,), (1 / abs(3.999996 + 0.004j)**2,)),
    "tiny delay": Orbit("tau = 1e-5", "x' = -x(t - tau) + sin(t)", "xx = x^2", "",
                        (0.25 / (1 - sin(1e-5)),), (0.25 * cos(1e-5) / (1 - sin(1e-5))**2,)),
}


@each(SCALES)
def test_scales_far_apart(orbit):
    assert orbit.check(sharp=1e-3)["warnings"] == []


def solved_exactly(rows):
    """Each row has its right sides at the end. Those that add nothing drop out."""
    rows, done = [np.array([Fraction(x) for x in row]) for row in rows], []
    while any(any(row) for row in rows):
        at = len(done)
        pivot = next(row / row[at] for row in rows if row[at])
        rows, done = ([row - row[at] * pivot for row in part] for part in (rows, done))
        done.append(pivot)
    return np.array(done)[:, len(done):].astype(float)


@drawn
def test_compartments_with_rates_over_twelve_orders(seed):
    """A ring with random shortcuts, fed in one place and drained in another."""
    random, n = np.random.default_rng(seed), 5
    links = [(i, j) for i in range(n) for j in range(n) if i != j]
    rates = {(i, j): between(random, 1e-6, 1e6) * (j == (i + 1) % n or random.random() < 0.3)
             for i, j in links}
    q, d = between(random, 1e-6, 1e6), between(random, 1e-6, 1e6)
    matrix = np.full((n, n), Fraction(0))
    for (i, j), rate in [*rates.items(), ((2, n), d)]:
        matrix[i, i] += Fraction(rate)
        matrix[j:j + 1, i] -= Fraction(rate)
    inverse = solved_exactly(np.hstack([matrix, np.eye(n)]))
    equations = "; ".join(
        f"x{i}' = " + " + ".join(f"k{j}{i}*x{j} - k{i}{j}*x{i}" for j in range(n) if j != i)
        + {0: " + q", 2: " - d*x2"}.get(i, "") for i in range(n))
    Orbit(values(q=q, d=d, **{f"k{i}{j}": rate for (i, j), rate in rates.items()}), equations,
          "J = x2 + x4", "; ".join(f"x{i} = 0" for i in range(n)), (q / d + q * inverse[4, 0],),
          (1 / d + inverse[4, 0], -q / d * (1 / d + inverse[4, 2]))
          ).check("sensitivity.parameters=q, d", sharp=0.01)


@drawn
def test_a_mass_action_network_keeps_the_totals_of_its_start(seed):
    """Each reaction balances at `rest`, which then attracts all starts with its totals. They keep
    a mass, and every number is exact in binary."""
    random, n = np.random.default_rng(seed), 6
    masses, unit = [1, 1, 2, 2, 3, 4], np.eye(n, dtype=int)
    sides = [*unit, *(unit[i] + unit[j] for i in range(n) for j in range(i + 1))]
    pairs = [(a, b) for a in sides for b in sides if a @ masses == b @ masses and a @ b == 0]
    reactions = [pairs[k] for k in random.choice(len(pairs), random.integers(3, 8), replace=False)]
    changes = np.array([b - a for a, b in reactions])
    rest = 2.0 ** random.integers(-6, 7, n)
    fluxes = 2.0 ** random.integers(-10, 11, len(reactions))
    start = rest + min(rest) / 16 * random.choice([-1, 1], len(reactions)) @ changes
    j = np.flatnonzero(changes[0])[0]

    def product(side):
        return "*".join(f"x{i}" for i in range(n) for _ in range(side[i]))

    rates = {f"{way}{r}": flux / np.prod(rest**side)
             for r, flux in enumerate(fluxes) for way, side in zip("fb", reactions[r])}
    lines = [f"v{r} = f{r}*{product(a)} - b{r}*{product(b)}" for r, (a, b) in enumerate(reactions)]
    lines += [f"x{i}' = " + " + ".join(f"({c})*v{r}" for r, c in enumerate(changes[:, i]))
              for i in range(n)]
    # The state moves by changes.T @ extents. The extents of dependent reactions are not needed.
    basis = changes[[r for r in range(len(changes)) if np.linalg.matrix_rank(changes[:r + 1])
                     > (np.linalg.matrix_rank(changes[:r]) if r else 0)]]
    jacobian = -(changes.T * fluxes) @ changes / rest
    sources = np.column_stack([changes[0] * fluxes[0] / rates["f0"], jacobian[:, j]])
    extents = solved_exactly(np.hstack([-jacobian @ basis.T, sources]))
    Orbit(values(**rates, s=start[j]), "; ".join(lines), f"J = x{j}",
          "; ".join(f"x{i} = {'s' if i == j else start[i]}" for i in range(n)), (rest[j],),
          basis[:, j] @ extents + [0, 1], 1e-11).check("sensitivity.parameters=f0, s", sharp=1e-3)


@drawn
def test_a_slow_variable_beside_a_cycle(seed):
    """It sets the radius, and ends where the mean of x^2 is b."""
    random = np.random.default_rng(seed)
    b, rate = random.uniform(0.5, 2), between(random, 1e-8, 1e-1)
    result = Orbit(values(b=b, rate=rate, c=1), f"{CIRCLE}; a' = rate*(b - x^2)", "J = x^2",
                   "x = 1; y = 0; a = 0.5", (b,), (1,)
                   ).check("sensitivity.parameters=b", sharp=0.01)
    assert result["period"] == pytest.approx(2 * pi / 5, rel=1e-8)


@drawn
def test_a_forcing_of_any_speed(seed):
    random = np.random.default_rng(seed)
    w, c, k = between(random, 1e-6, 1e2), between(random, 3, 30), between(random, 0.1, 2)

    def square(w, c, k):
        return 1 + 0.5 / ((k - w * w)**2 + (c * w)**2)

    result = Orbit(values(w=w, c=c, k=k), "x' = v; v' = cos(w*t) - c*v - k*x",
                   "J = 1 + x^2 + w + c + k", "", (square(w, c, k) + w + c + k,),
                   np.add(slopes_at(square, w, c, k), 1)).check(sharp=0.01)
    assert result["motion"] == "driven" and result["period"] == pytest.approx(2 * pi / w, rel=1e-14)


# The equations, the range of their stiffness e, and an objective whose mean a balance makes a.
RELAXATIONS = {
    "Van der Pol": ("x' = y; y' = e*(1 - x^2)*y - x + a", (10, 1e5), "x"),
    "FitzHugh": ("x' = e*(x - x^3/3 - y); y' = x - a", (10, 1e6), "x"),
    "Brusselator": ("x' = a - (e + 1)*x + x^2*y; y' = e*x - x^2*y", (2, 100), "x"),
    "predators": ("x' = x*(1 - x/e - y/(1 + x)); y' = y*(x/(1 + x) - a)", (5, 25), "x/(1 + x)"),
}


@drawn
@pytest.mark.parametrize("name", RELAXATIONS)
def test_a_relaxation_cycle_of_any_stiffness(name, seed):
    random, (equations, stiffness, objective) = np.random.default_rng(seed), RELAXATIONS[name]
    a, e = random.uniform(0.3, 0.6), between(random, *stiffness)
    result = Orbit(values(a=a, e=e), equations, f"J = {objective}", "", (a,), (1,)).check(
        "sensitivity.parameters=a", f"time.seed={seed}", sharp=1e-3)
    assert result["motion"] == "cycle"


def swing(g):
    """The mean of v^2 and the period, from rest at the angle 1."""
    m = sin(0.5)**2
    return 4 * g * (ellipe(m) / ellipk(m) - 1 + m), 4 * ellipk(m) / sqrt(g)


# The wave of the discrete Ginzburg-Landau equation has the amplitude that its stencil leaves it.
RING_WAVE = Orbit("a = 1", "g[i] = a - p^2 - q^2; p[i]' = g*p + p[i+1] - 2*p + p[i-1]; "
                  "q[i]' = g*q + q[i+1] - 2*q + q[i-1]", "e = mean(p^2 + q^2)",
                  "p[i] = cos(pi*i/8); q[i] = 0.7*sin(pi*i/8)", (2 * np.cos(np.pi / 8) - 1,), (1,),
                  more="[model]; n = 16")
OTHER_KINDS = {
    "a pattern that is free to shift": RING_WAVE,
    "ringing under a slow drive": Orbit(
        "V = 1", "x' = v; v' = V*cos(1e-5*t) - 0.3*v - 4*x", "J = x^2", "", (1 / 32,), (1 / 16,),
        1e-10),
    "Van der Pol": VAN_DER_POL,
    "Oregonator": Orbit(
        "w = 0.161", "x' = 77.27*(y + x*(1 - 8.375e-6*x - y)); y' = (z - y*(1 + x))/77.27; "
        "z' = w*(x - z)", "T = period", "x = 1; y = 2; z = 3", (302.858,), (-279.13,), 5e-5),
    "turning phase": Orbit("i = 1.25", "p' = i - sin(p)", "v = i - sin(p); T = period", "",
                           (0.75, 2 * pi / 0.75), (1.25 / 0.75, -2.5 * pi / 0.75**3)),
    "energy of the start": Orbit("g = 1", "x' = v; v' = -g*sin(x)", "J = v^2; T = period",
                                 "x = 1; v = 0", swing(1), (swing(1)[0], -swing(1)[1] / 2)),
    "triple root": Orbit("k = 2", "x' = -(x - k)^3", "x = x", "x = 0", (2,), (1,)),
    "statistics": Orbit("a = 4; c = 1", CIRCLE, "s = sqrt(average((x - average(x))^2))", "",
                        (sqrt(2),), (sqrt(2) / 8, 0)),
    "cycle of a map": LOGISTIC._replace(means=(4.2 / 6.4, 2), slopes=(-0.5 / 3.2**2, 0)),
    "forced map": Orbit("a = 0.5", "next(x) = a*x + cos(2*pi*t/7)", "J = x^2", "",
                        (0.5 / (1.25 - cos(2 * pi / 7)),),
                        slopes_at(lambda a: 0.5 / (1 + a * a - 2 * a * cos(2 * pi / 7)), 0.5)),
    "delay at rest": Orbit("b = 0.2", "x' = b*x(t - 2)/(1 + x(t - 2)^10) - 0.1*x", "J = x", "",
                           (1,), (1,)),
}


@each(OTHER_KINDS)
def test_other_kinds_of_orbit(orbit):
    orbit.check(sharp=1e-4)


def test_a_counter_that_nothing_reads_leaves_the_motion_as_it_is():
    VAN_DER_POL._replace(equations=VAN_DER_POL.equations + "; sum' = x^2").check()
    cases = Orbit("b = 2", "S' = 0.01 - b*S*I - 0.01*S; I' = b*S*I - I; cases' = b*S*I", "S = S",
                  "S = 0.9; I = 0.1; cases = 0", (0.5,), (-0.25,))
    assert cases.check()["motion"] == "steady"
    # The final size of an epidemic is one of a line of steady states.
    size = brentq(lambda r: 1 - r - 0.999 * np.exp(-2 * r), 0.5, 1, xtol=1e-15)
    epidemic = Orbit("b = 2", "S' = -b*S*I; I' = b*S*I - I; R' = I; s' = S", "R = R",
                     "S = 0.999; I = 0.001; R = 0; s = 0", (size,),
                     (size * (1 - size) / (2 * size - 1),))
    epidemic.check()
    shadowed = solve("a.ini", "solver.method=shadowing", "verify.quick=no")
    assert abs(shadowed["mean"]["R"] - size) < 3 * shadowed["mean_error"]["R"] < 1e-6
    swinging = OTHER_KINDS["energy of the start"]
    swinging._replace(equations=swinging.equations + "; sum' = v^2").check()
    iterated = OTHER_KINDS["cycle of a map"]
    iterated._replace(equations=iterated.equations + "; next(s) = s + x").check()


def test_a_stiff_cycle_has_its_exponents_from_one_period():
    """The circle attracts at the rate 2e4, and z decays by itself."""
    equations = "x' = a*x*(1 - x^2 - y^2) - y; y' = a*y*(1 - x^2 - y^2) + x; z' = x - 0.3*z"
    circle = Orbit("a = 1e4", equations, "J = z^2", "x = 1; y = 0; z = 1")
    result = solve("lyapunov", circle.write())
    assert result["exponents"] == pytest.approx([0, -0.3, -2e4], rel=1e-6)
    assert (result["positive"], result["kaplan_yorke"]) == (0, 1)


def test_a_doubled_period_is_found_whole():
    def rossler(t, u):
        return -u[1] - u[2], u[0] + 0.2 * u[1], 0.2 + u[2] * (u[0] - 3.5)

    def section(t, u):
        return u[1]

    section.direction = 1
    times = solve_ivp(rossler, (0, 400), [1, 1, 0], "LSODA", rtol=1e-9, atol=1e-9,
                      events=section).t_events[0]
    result = solve(Orbit("c = 3.5", "x' = -y - z; y' = x + 0.2*y; z' = 0.2 + z*(x - c)", "x = x",
                         "x = 1; y = 1; z = 0").write())
    assert result["exact"] and result["period"] == pytest.approx(times[-1] - times[-3], rel=1e-6)


@pytest.mark.parametrize("n, w", [(30, 0), (500, 0), (30, 2), (120, 2)])
def test_a_parameter_at_every_node(n, w):
    """The larger ones are solved without their matrices."""
    forces = 2 + np.sin(np.arange(n))
    matrix = (2 + 1j * w) * np.eye(n) - np.roll(np.eye(n), 1, 1) - 0.5 * np.roll(np.eye(n), -1, 1)
    response, share = np.linalg.inv(matrix), (0.5 if w else 1) / n
    u = response @ forces
    Orbit("F[i] = 2 + sin(i)", f"u[i]' = u[i+1] + 0.5*u[i-1] - 2*u + F{'*cos(2*t)' if w else ''}",
          "J = mean(u^2)", "", (share * sum(abs(u)**2),), 2 * share * (u.conj() @ response).real,
          1e-13, f"[model]; n = {n}").check(sharp=0.01)


# ---- What is no exact answer.

@pytest.mark.parametrize("start, end", [(1.001, 4), (0.999, 0)])
def test_an_unstable_cycle_is_left(start, end):
    Orbit("a = 4", "s = x^2 + y^2; g = 0.01*(s - 1)*(a - s); x' = g*x - 5*y; y' = g*y + 5*x",
          "J = 1 + s", f"x = {start}; y = 0", (1 + end,), (end / 4,)).check()


def test_an_unstable_steady_state_is_left():
    Orbit("a = 4; c = 0.01", CIRCLE, "J = x^2", "x = 1e-9; y = 0", (2,), (0.5, 0)).check()


@pytest.mark.parametrize("equations, start, more", [
    ("u[i]' = a - u - 100*u*(u[i+1] - 2*u + u[i-1])", "u[i] = 0.9", "[model]; n = 10"),
    ("u' = a - u + 100*u*(u - v); v' = a - v + 100*v*(v - u)", "u = 0.9; v = 0.9", ""),
    ("u' = a - u + 100*u*(u + v); v' = -a - v - 100*v*(v + u)", "u = 0.9; v = -0.9", "")])
def test_a_start_keeps_its_symmetry_although_a_breach_would_grow(equations, start, more):
    mean = "J = mean(u)" if more else "J = u"
    result = Orbit("a = 2", equations, mean, start, (2,), (1,), more=more).check()
    assert "steady state is unstable" in result["warnings"][0]


def test_a_start_on_an_unstable_steady_state_is_told():
    result = solve(Orbit("a = 4; c = 1", CIRCLE, "J = x^2", "x = 0; y = 0").write())
    assert result["mean"]["J"] == 0 and "is unstable" in result["warnings"][0]


@pytest.mark.parametrize("r", [3.58, 3.7, 3.828])
def test_the_cycles_within_chaos_are_not_taken_for_it(r):
    """At 3.828 the map stays near a cycle of three for long spells."""
    result = solve(LOGISTIC.write(), f"parameters.r={r}", "verify.quick=no", "time.horizon=200")
    assert not result["exact"] and result["period"] is None and result["mean"]["T"] is None
    assert any("T has no value" in line for line in result["warnings"])


def test_the_error_at_a_bifurcation_reaches_the_slopes_on_both_sides():
    result = solve(Orbit("a = 0", "x' = a*x - x^3", "J = x^2", "x = 1").write())
    assert [*flat(result), *flat(result, "gradient_error")] == pytest.approx([0.5, 0.5], rel=1e-3)


@pytest.mark.parametrize("rate", [1e-12, 1e-9, 1e-8, 3e-8, 1e-7, 1e-5])
def test_a_leak_near_the_rounding_of_an_exchange_is_right_or_refused(rate):
    leak = Orbit(f"k = {rate}", "a' = 1 - 1.3e6*a + 2.1e6*b; b' = 1.3e6*a - 2.1e6*b - k*b", "b = b",
                 "a = 1; b = 0")
    done = attempt(leak.write(), "--json")
    if done.returncode:
        assert "lost in the rounding" in done.stderr and rate < 1e-7
    else:
        result = json.loads(done.stdout)
        assert abs(result["mean"]["b"] - 1 / rate) < 3 * result["mean_error"]["b"] < 0.3 / rate


def test_random_starts_on_different_attractors_are_told():
    result = solve(Orbit("a = 0.5", "x' = x*(1 - x)*(x - a) + 0.01*a", "x = x").write())
    assert result["exact"] and "different attractors" in result["warnings"][0]


def test_a_steady_state_has_no_period():
    result = solve(Orbit("rho = 10", LORENZ, "z = z; T = period").write())
    assert result["mean"] == {"z": pytest.approx(9), "T": None} and result["period"] is None
    assert result["gradient"]["T"] == {"rho": None}
    assert "T has no value" in result["warnings"][0] and "steady" in result["warnings"][0]


def test_mistakes_with_the_period():
    within = VAN_DER_POL._replace(equations="x' = y; y' = -x/period + mu")
    assert "use it under [objectives]" in mss(within.write(), status=2).stderr
    assert "cannot find a period" in refusal(VAN_DER_POL.write(), "solver.method=differences",
                                             status=2)


def test_a_parameter_may_be_called_period():
    Orbit("period = 3", "x' = period - x", "J = x*period", "", (9,), (6,)).check()


# ---- With the rest of the program.

def test_shadowing_can_be_asked_for():
    config = Orbit("a = 4; c = 1", CIRCLE, "J = x^2").write()
    result = solve(config, SHADOWING, "verify.quick=no", "time.horizon=50")
    assert not result["exact"] and flat(result) == pytest.approx([0.5, 0], abs=0.02)


RING = Orbit("q = 2", "u[i]' = 0.5*(u[i+1] - 2*u + u[i-1]) + q*sin(t + i) - u - u^3",
             "J = mean(u^2)", more="[model]; n = 100")


@each({"small": VAN_DER_POL, "large": RING})
def test_threads_change_no_bit(orbit):
    for threads in (1, 3):
        assert solve(orbit.write(), f"resources.threads={threads}", "-o", f"{threads}.h5")["exact"]
    assert differences("1.h5", "3.h5") == []


SWEEP = ["sweep.r=2.5, 3.2, 3.4, 3.5", "ensemble.members=2"]


def test_a_sweep_of_an_ensemble():
    mss(LOGISTIC.write(), *SWEEP, "-o", "a.h5")
    with h5py.File("a.h5") as file:
        assert file["orbit/period"][1:].tolist() == [[2, 2], [2, 2], [4, 4]]
        assert file["points/mean"][:3, 0] == pytest.approx([0.6, 4.2 / 6.4, 4.4 / 6.8], rel=1e-13)
        assert file["points/gradient"][:3, 0, 0] == pytest.approx(
            [1 / 2.5**2, -0.5 / 3.2**2, -0.5 / 3.4**2], rel=1e-12)


@unsanitized
def test_a_restart_gives_the_same_file():
    mss(LOGISTIC.write(), *SWEEP, "-o", "whole.h5")
    assert len(list(in_slices("a.ini", *SWEEP))) > 1
    assert differences("whole.h5", "sliced.h5") == []


def test_a_result_is_a_start_in_its_own_basin():
    wells = Orbit("a = 4", "x' = a*x - x^3", "x = x", "", (-2,), (-0.25,))
    wells.check("time.initial=-0.1", "-o", "left.h5")
    wells._replace(parameters="a = 9", means=(-3,), slopes=(-1 / 6,)).check("time.initial=left.h5")


@unsanitized
def test_exponents_add_up_to_the_divergence():
    """Sprott gives 0.0714, 0 and -5.3943 for Rossler's system."""
    result = solve("lyapunov", Orbit("c = 5.7", "x' = -y - z; y' = x + 0.2*y; z' = 0.2 + z*(x - c)",
                                     "x = x").write())
    assert result["exponents"] == pytest.approx([0.0714, 0, -5.3943], abs=0.0035)
