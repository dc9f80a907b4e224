"""What the arrays of format version 1 must look like, as far as this package uses them."""
from __future__ import annotations

import math
from typing import Mapping

from .layout import Array, stored_shapes

FORMAT_VERSION = 1

# Each line: arrays that come together, with a letter for each axis and "$" for text. One letter
# is one length throughout a file: J objectives, P parameters, S points, G gammas, and so on.
# "*" stands for S in a sweep and for no axis otherwise.
# "?" is a single entry, with or without an axis.
_GRADIENTS = "gradient:*JP gradient_error:*JP gradient_step:*JP rough:*JP verdict:$*JP"
_EVIDENCE = ("outcome:*JP slope:*JP slope_error:*JP slope_spread:*JP response/offset:*PC "
             "response/mean:*JPC response/mean_error:*JPC")


def _within(group: str, line: str) -> str:
    return " ".join(group + entry for entry in line.split())


_REQUIRED = ("/config:$ /model/name:$ /model/parameters:$A /model/parameter_values:A "
             "/model/grid_nodes: /model/grid_fields: /result/objectives:$J /result/parameters:$P")
_OPTIONAL = (
    "/model/variables:$V",
    "/model/field_shapes:O3",
    "/model/discrete:",
    "/model/clocks:",
    "/model/histories:D3",
    "/trajectory/steady:",
    "/sweeps/neutral:3",
    "/trajectory/segment: /trajectory/segment_count: /trajectory/spinup: /trajectory/spinup_done:",
    "/trajectory/time:T /trajectory/states:TN",
    "/trajectory/spinup_state:N",
    "/orbit/time:u /orbit/states:uN",
    "/orbit/motion:SM /orbit/outcome:SMJP",
    "/model/objectives:$o",
    "/sample/pieces: /sample/time:t /sample/states:tN /sample/objectives:po",
    "/preconditioner/modes:B /preconditioner/sigma:BL",
    "/solver/residuals:RI /solver/method:$",
    "/solution/form:$",
    "/solution/v:RTN /solution/w:RKN",
    "/solution/lengths:RT",
    "/nilss/modes:",
    "/nilss/exponents:Y",
    "/result/mean:J /result/sensitivity:JP /result/standard_error:JP",
    "/result/warnings:$W",
    "/result/mean_error:J",
    _within("/result/", _GRADIENTS),
    "/result/gamma:",
    "/result/motion:$?",
    "/result/period: /result/exact:",
    "/result/converged: /result/iterations:",
    "/result/gamma_curve/gamma:G /result/gamma_curve/sensitivity:GJP "
    "/result/gamma_curve/standard_error:GJP",
    "/study/parameters:$Q /study/values:SQ /study/status:SM /study/sensitivity:SMJP "
    "/study/standard_error:SMJP",
    "/points/status:$S /points/warnings:$S /points/converged:S /points/mean:SJ "
    "/points/mean_error:SJ /points/sensitivity:SJP /points/standard_error:SJP",
    "/points/motion:$S",
    "/points/period:S /points/exact:S",
    _within("/points/", _GRADIENTS),
    _within("/quick/", _EVIDENCE),
    _within("/verify/", _EVIDENCE),
    "/quick/status:* /quick/accuracy:*",
    "/verify/accuracy:*",
    "/verify/finite_difference:*JP /verify/finite_difference_error:*JP /verify/verdict:$*JP",
    "/verify/windows/length:H /verify/windows/magnitude:HJP /verify/windows/mean:HJP "
    "/verify/windows/standard_error:HJP",
    "/lyapunov/exponents:E /lyapunov/standard_error:E /lyapunov/positive: /lyapunov/kaplan_yorke:",
    "/lyapunov/time:U /lyapunov/states:UN /lyapunov/vectors:UFN",
    "/lyapunov/angles:U /lyapunov/median_angle: /lyapunov/smallest_angle:",
    "/fit/start:P /fit/bounds:2P",
    _within("/fit/", "fitted:P fitted_error:P mean:J mean_error:J target:J target_error:J misfit:J "
            "chi_squared: degrees_of_freedom: aim:$ optimised:$ motion:$ steps: finished: "
            "path/cost:s path/cost_error:s path/accepted:s"),
    "/fit/correlation:PP",
    "/fit/path/parameters:sP",
    "/spectrum/extremes:22 /spectrum/extremes_settled:22 /spectrum/condition_numbers:2",
    "/spectrum/sigma_A:Z /spectrum/sigma_segments:KN /spectrum/eigenvalues_S:Z "
    "/spectrum/eigenvalues_preconditioned:Z",
    "/spectrum/picard:PZ /spectrum/truncated_sensitivity:JPZ",
)
KNOWN_PATHS = {entry.split(":")[0] for line in (_REQUIRED, *_OPTIONAL) for entry in line.split()}


def first_fault(arrays: Mapping[str, Array]) -> str | None:
    """What is missing or has the wrong shape or type, if anything."""
    lengths = {"1": 1, "2": 2, "3": 3}
    points = "S" if "/points/status" in arrays else ""
    for line in (_REQUIRED, *_OPTIONAL):
        group = dict(entry.split(":") for entry in line.split())
        if line != _REQUIRED and not any(path in arrays for path in group):
            continue
        for path, form in group.items():
            if path not in arrays:
                return f"{path} is missing"
            if not _fits(arrays[path], form.replace("*", points), lengths):
                return f"{path} has the wrong shape or type"
    if ("/solution/form" in arrays) != ("/solution/v" in arrays or "/solution/lengths" in arrays):
        return "a part of /solution is missing"
    if "/sample/time" in arrays and (lengths["t"] != lengths["p"] + 1 or not lengths["p"]
                                     or "/model/objectives" not in arrays):
        return "the arrays in /sample do not fit one another"
    if lengths.get("u") == 0:
        return "/orbit/states is empty"
    if not _fields_fit(arrays, lengths.get("N", math.inf)):
        return "the fields in /model do not fit the state"
    return None


def _fields_fit(arrays: Mapping[str, Array], state_size: float) -> bool:
    count, rows = arrays["/model/grid_fields"], arrays.get("/model/field_shapes")
    if rows is None:
        nodes = float(arrays["/model/grid_nodes"])
        return bool(count == 0 or (count > 0 and nodes > 0 and count * nodes <= state_size))
    return bool(rows.dtype.kind != "f" and len(rows) == count and (rows >= 0).all()
                and rows[:, 0].all() and sum(map(math.prod, stored_shapes(arrays))) <= state_size)


def _fits(array: Array, form: str, lengths: dict[str, int]) -> bool:
    axes = form.lstrip("$").replace("?", "1" * min(array.ndim, 1))
    return (array.dtype.kind in ("U" if "$" in form else "fiu") and array.ndim == len(axes)
            and all(lengths.setdefault(axis, n) == n for axis, n in zip(axes, array.shape)))
