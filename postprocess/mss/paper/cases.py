"""The configs, and the variations on them that both figures and tables use."""
from ..program import Settings

LORENZ_SPECTRA = "lorenz_spectra.ini"
LORENZ = "lorenz_regularised.ini"
KS = "ks_regularised.ini"
KS_SWEEP = "ks_sweep.ini"
KS_SOLUTION = "ks_solution.ini"

# Figures 5 and 6 compare the two preconditioners on 25 segments, with 25 modes in all.
EXACT_25: Settings = {"time.segment": 2, "solver.modes": 25, "solver.tolerance": 1e-6}
BLOCK_25: Settings = {**EXACT_25, "solver.preconditioner": "block", "solver.modes": 1}

AFTER: Settings = {"solver.regularize": "after"}
BEFORE: Settings = {"solver.regularize": "before"}
UNREGULARISED: Settings = {"solver.gamma": 0, "solver.method": "direct"}
