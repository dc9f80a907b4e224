"""Every shipped config, with its check, against long integrations that share no code with mss."""
import json
from math import hypot

import pytest
from conftest import ROOT, flat, solve, unsanitized

PUBLISHED = json.loads((ROOT / "data/published.json").read_bytes())
INDEPENDENT, PROTOTYPE = PUBLISHED["independent"]["systems"], PUBLISHED["prototype"]["brute_force"]

# By symmetry, each of the 40 forcings has an equal share of the slope by all of them at once.
SHARE = [x / 40 for x in PROTOTYPE["Lorenz 96, F = 8"]["mean_square"]["F"]]
TRUTHS = {
    "duffing": INDEPENDENT["Duffing"],
    "ginzburg_landau": INDEPENDENT["Ginzburg–Landau"],
    "henon": INDEPENDENT["Hénon"],
    "ks": {"slope": PROTOTYPE["KS, c = 0.8"]},
    "ks_equations": {"slope": PROTOTYPE["KS, c = 0.8"]},
    "ks_periodic": INDEPENDENT["KS, L = 60"],
    "ks_spectral": INDEPENDENT["Spectral KS"],
    "lorenz": {"slope": PROTOTYPE["Lorenz, ρ = 40"]},
    "lorenz96": {"slope": PROTOTYPE["Lorenz 96, F = 8"]},
    "lorenz96_forcing": {"slope": {"energy": {f"F[{i}]": SHARE for i in range(40)}}},
    "lorenz96_two_scale": INDEPENDENT["Two-scale Lorenz 96"],
    "lorenz_equations": {"slope": PROTOTYPE["Lorenz, ρ = 40"]},
    "lorenz_network": INDEPENDENT["Lorenz network"],
    "mackey_glass": INDEPENDENT["Mackey–Glass"],
    "rijke": INDEPENDENT["Rijke"],
    "rossler": {"slope": PROTOTYPE["Rössler, c = 5.7"]},
    "vanderpol": {"slope": {"y2": {"mu": [0.11140, 1e-5]}}},  # test_steppers.py integrates it
}
# For those that take more than a second or two.
SHORTER = {
    "ginzburg_landau": "time.spinup=50 time.segment=5 time.horizon=60",
    "ks_spectral": "solver.method=differences",
    "lorenz96_two_scale": "time.spinup=5 time.segment=0.05 time.horizon=2",
    "lorenz_network": "time.spinup=20 time.horizon=20",
    "mackey_glass": "time.horizon=10000",
    "rijke": "time.horizon=100",
}
# These take ten seconds or more. test_flows.py follows them for a short time.
TURBULENT = {"kolmogorov", "two_layer"}
NOISY = {"enso"}  # test_noise.py has its exact statistics
NAMES = sorted({path.stem for path in (ROOT / "configs").glob("*.ini")
                if "[targets]" not in path.read_text()} - TURBULENT - NOISY)


@unsanitized
@pytest.mark.parametrize("name", NAMES)
def test_the_means_and_gradients_cover_the_truth(name):
    truth, result = TRUTHS[name], solve(f"{name}.ini", *SHORTER.get(name, "").split())
    assert result["motion"] == ("cycle" if name == "vanderpol" else "chaotic")
    pairs = {J: (result["mean"][J], result["mean_error"][J], *known)
             for J, known in truth.get("mean", {}).items()}
    pairs |= {(J, s): (result["gradient"][J][s], result["gradient_error"][J][s], *known)
              for J, slopes in truth["slope"].items() for s, known in slopes.items()}
    for what, (found, error, true, margin) in pairs.items():
        assert abs(found - true) < 4 * hypot(error, margin), what
    # Wide errors would cover anything.
    if name == "lorenz96_forcing":
        assert flat(result, "gradient").mean() == pytest.approx(SHARE[0], rel=1 / 3)
    elif name != "rossler":  # its means are rough, and the errors say how much
        assert any(error < abs(true) / 3 for _, error, true, _ in pairs.values())
