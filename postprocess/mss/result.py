"""One checkpoint of a result file, in memory."""
from __future__ import annotations

import html
import re
from functools import cached_property
from pathlib import Path
from typing import Any, Iterator, Mapping, TypeVar, overload

import numpy as np

from .layout import STATE_PATHS, Array, at_nodes, family, own_fields, plane_or_box

__all__ = ["Array", "Result"]

_Default = TypeVar("_Default")

_PENDING, _DONE = range(2)  # codes of a status
_CHECK_IS_ON = re.compile(r"^quick = (?!no\b)", re.MULTILINE)
_PATHS_OF_THE_MOTION = ("/trajectory/time", "/trajectory/states", "/sample/time", "/sample/states")
_PATHS_OF_SHADOWING = ("/trajectory/", "/sample/", "/solution/", "/solver/", "/preconditioner/",
                       "/nilss/", "/lss/", "/sweeps/", "/result/shares", "/result/gamma_curve/")


class Result(Mapping[str, Array]):
    """The arrays of a result file by their HDF5 paths, and its answers by name.

    An answer is a scalar. In a sweep it gains a first axis of points, and for the name of a whole
    parameter field a last axis of nodes, or the axes of its plane or box. What the run has not
    computed is NaN. `path` is None if the run left no file.

    An exact answer has an orbit in place of a trajectory and a sample. Indexing by their times or
    states then gives that orbit at even times, while `in`, `get` and iteration keep to the file.
    """

    def __init__(self, path: Path | None, arrays: Mapping[str, Array]) -> None:
        self.path = path
        self._arrays = dict(arrays)

    def __getitem__(self, path: str) -> Array:
        path = _absolute(path)
        if path in self._arrays:
            return self._arrays[path]
        if path in _PATHS_OF_THE_MOTION and "/orbit/states" in self:
            return self._even_orbit[path.rpartition("/")[2]]
        raise KeyError(self._why_absent(path))

    def __contains__(self, path: object) -> bool:
        return isinstance(path, str) and _absolute(path) in self._arrays

    @overload
    def get(self, path: str, /) -> Array | None: ...

    @overload
    def get(self, path: str, /, default: Array | _Default) -> Array | _Default: ...

    def get(self, path: str, /, default: object = None) -> object:
        return self._arrays.get(_absolute(path), default)

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __repr__(self) -> str:
        return f"<mss.Result of {self.path or 'a run without a file'}>"

    def __str__(self) -> str:
        """The table of answers."""
        from .report.table import printed  # which reads a Result

        return printed(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """For IPython."""
        printer.text(str(self))

    def _repr_html_(self) -> str:
        """For notebooks."""
        return f"<pre>{html.escape(str(self))}</pre>"

    @property
    def config(self) -> str:
        """The effective config, as INI text that runs."""
        return str(self["/config"])

    @property
    def objectives(self) -> list[str]:
        return list(map(str, self["/result/objectives"]))

    @property
    def parameters(self) -> list[str]:
        """The parameters that the objectives are differentiated by."""
        return list(map(str, self["/result/parameters"]))

    @property
    def swept(self) -> dict[str, Array]:
        """The value of each swept parameter at every point. Empty if there is no sweep."""
        names = self.get("/study/parameters", ())
        return {str(name): self["/study/values"][:, k] for k, name in enumerate(names)}

    @property
    def is_fit(self) -> bool:
        """Whether `mss fit` made it. The means and the motion are then the fitted ones."""
        return "/fit/start" in self

    @property
    def converged(self) -> bool:
        """Whether the run, or every point of the sweep, has its answer."""
        return bool(np.all(self._summary("finished" if self.is_fit else "converged", ()) == 1))

    @property
    def finished(self) -> bool:
        """False also if a stop has cut brute force short, so that the answer is the best so far."""
        return self.converged and (self.is_fit or not self.cut_short.any())

    @property
    def cut_short(self) -> Array:
        """Whether each point, or the only one, has an answer that a restart would improve."""
        shape = self._summary("converged", ()).shape
        answered = np.isfinite(self._summary("mean", (1,))).any(axis=-1)
        # A check leaves nothing before its first slopes, and release 1.1 stored only a whole one.
        awaited = "/quick/outcome" not in self and bool(_CHECK_IS_ON.search(self.config))
        checking = self.get("/quick/status", np.full(shape, not awaited)) == _PENDING
        runs = self.get("/study/status", np.array([[_DONE]])).reshape(*shape, -1)
        orbits = self.get("/orbit/motion", np.zeros(runs.shape)).reshape(runs.shape)
        # The first member makes the check, unless it has failed or is exact.
        checking &= (runs[..., 0] == _DONE) & (orbits[..., 0] == 0)
        return np.asarray(answered & (checking | (runs == _PENDING).any(axis=-1)))

    @property
    def accuracy(self) -> float | Array:
        """What the gradients have reached, as sensitivity.accuracy measures it. 0 if exact."""
        unknown = np.full(self._summary("converged", ()).shape, np.nan)
        reached = np.fmin(*(self.get(f"/{check}/accuracy", unknown)
                            for check in ("quick", "verify")))
        return _plain(np.where(self.exact, 0, reached))

    @property
    def motion(self) -> str | Array | None:
        """The kind of motion, such as "steady" or "chaotic". None if the file does not say."""
        kinds = self.get(self._summary_path("motion"))
        if kinds is None or self.swept:
            return kinds
        return str(kinds.item())

    @property
    def exact(self) -> bool | Array:
        """Whether Newton's method gave the answer, on a steady state or a cycle."""
        flags: Array = self._summary("exact", self._summary("converged", ()).shape) == 1
        return flags if flags.ndim else bool(flags)

    @property
    def period(self) -> float | Array:
        """Of a cycle that was solved exactly, and NaN for any other motion."""
        return _plain(self._summary("period", self._summary("converged", ()).shape))

    @property
    def warnings(self) -> list[str]:
        """The run's warnings. In a sweep also its failures, each after its point's values."""
        swept = self.swept
        found = []
        for k, text in enumerate(self.get("/points/warnings" if swept else "/result/warnings", ())):
            point = ", ".join(f"{name} = {values[k]:g}" for name, values in swept.items())
            found += [f"{point}: {line}" if swept else line for line in str(text).splitlines()]
        return found

    @property
    def fields(self) -> dict[str, tuple[int, ...]]:
        """The shape of each field of the state, by its name."""
        return {field.name: field.shape for field in own_fields(self)}

    def field(self, name: str, path: str = "/trajectory/states") -> Array:
        """One field of an array of states, with the field's shape in place of the last axis."""
        fields = {field.name: field for field in own_fields(self)}
        if name not in fields:
            choices = f"choose from {', '.join(fields)}" if fields else "the model has none"
            raise KeyError(f"no field {name!r}; {choices}")
        sizes = [self[known].shape[-1:] for known in STATE_PATHS if known in self]
        states = self[path]
        if states.shape[-1:] not in sizes:
            raise ValueError(f"the last axis of {path} is not the state")
        return fields[name].within(states)

    def mean(self, objective: str) -> float | Array:
        """The long-time average of an objective."""
        means = self._summary("mean", (len(self.objectives),))
        return _plain(means[..., self._objective_index(objective)])

    def mean_error(self, objective: str) -> float | Array:
        """The average's sampling error."""
        errors = self._summary("mean_error", (len(self.objectives),))
        return _plain(errors[..., self._objective_index(objective)])

    def gradient(self, objective: str, parameter: str) -> float | Array:
        """The derivative to use: the exact one, or shadowing's and brute force's together."""
        return _plain(self._judged("gradient", objective, parameter))

    def gradient_error(self, objective: str, parameter: str) -> float | Array:
        """One standard error of the gradient, which includes the possible bias."""
        return _plain(self._judged("gradient_error", objective, parameter))

    def gradient_step(self, objective: str, parameter: str) -> float | Array:
        """How far brute force moved the parameter each way. NaN if nothing was checked."""
        return _plain(self._judged("gradient_step", objective, parameter))

    def verdict(self, objective: str, parameter: str) -> str | Array:
        """How shadowing compares with brute force: "agree", "disagree" or "undecided"."""
        verdicts = self._judged("verdict", objective, parameter)
        return verdicts if verdicts.ndim else str(verdicts)

    def rough(self, objective: str, parameter: str) -> bool | Array:
        """Whether the slope depends on the step, so that the gradient holds for its step only."""
        flags: Array = self._judged("rough", objective, parameter) == 1
        return flags if flags.ndim else bool(flags)

    def sensitivity(self, objective: str, parameter: str) -> float | Array:
        """The derivative by shadowing alone, or the exact one where that takes its place."""
        return self._of_pair("sensitivity", objective, parameter)

    def standard_error(self, objective: str, parameter: str) -> float | Array:
        """The sensitivity's sampling error, which excludes the method's bias."""
        return self._of_pair("standard_error", objective, parameter)

    def fitted(self, parameter: str) -> float | Array:
        """The value that a fit has found."""
        return _plain(self._of_parameter(self._of_fit("fitted"), parameter))

    def fitted_error(self, parameter: str) -> float | Array:
        """From the targets' errors and from sampling. Infinite if undetermined, NaN at a bound."""
        return _plain(self._of_parameter(self._of_fit("fitted_error"), parameter))

    def misfit(self, objective: str) -> float | Array:
        """How many errors the fitted model's mean lies above its target."""
        return _plain(self._of_fit("misfit")[..., self._objective_index(objective)])

    def _of_fit(self, name: str) -> Array:
        if "/fit/fitted" not in self:
            raise KeyError("the result has no fitted values; `mss fit` and `mss.fit` find them")
        return self[f"/fit/{name}"]

    @cached_property
    def _even_orbit(self) -> dict[str, Array]:
        """The solver's own steps crowd where the motion is fast, and would bias a mean of rows."""
        time, states = self["/orbit/time"], self["/orbit/states"]
        if len(time) == 1 or "/model/discrete" in self:
            return {"time": time, "states": states}
        even = np.linspace(time[0], time[-1], len(time))
        places = np.interp(even, time, np.arange(len(time)))
        rows = np.minimum(places.astype(int), len(time) - 2)
        weights = (places - rows)[:, None]
        return {"time": even, "states": (1 - weights) * states[rows] + weights * states[rows + 1]}

    def _why_absent(self, path: str) -> str:
        exact = "/orbit/states" in self and "/solver/method" not in self
        if exact and path.startswith(_PATHS_OF_SHADOWING):
            return (f"no {path}, since the answer is exact and needs no shadowing; "
                    "solver.method = shadowing asks for it")
        if path.startswith("/quick/") and np.all(self.exact) and "/quick/outcome" not in self:
            return (f"no {path}, since the answer is exact and needs no check; "
                    "`mss verify` puts brute force under /verify")
        return path

    def _summary_path(self, name: str) -> str:
        return f"/{'fit' if self.is_fit else 'points' if self.swept else 'result'}/{name}"

    def _summary(self, name: str, shape: tuple[int, ...]) -> Array:
        return self.get(self._summary_path(name), np.full(shape, np.nan))

    def _of_pair(self, name: str, objective: str, parameter: str) -> float | Array:
        table = self._summary(name, (len(self.objectives), len(self.parameters)))
        return _plain(self._pick(table, objective, parameter))

    def _judged(self, name: str, objective: str, parameter: str) -> Array:
        gradients = self.get(self._summary_path("gradient"))
        if self.is_fit:
            raise KeyError("a fit has no gradients; run the config at the fitted values for them")
        if gradients is None and self.path is None:
            raise KeyError("the result has no gradients, since its command solved nothing")
        if gradients is None:
            raise KeyError(f"{self.path} has no gradients, since its run is unfinished, solved "
                           f"nothing or was made by mss 1.0; `mss {self.path}` adds them")
        return self._pick(self[self._summary_path(name)], objective, parameter)

    def _pick(self, table: Array, objective: str, parameter: str) -> Array:
        return self._of_parameter(table[..., self._objective_index(objective), :], parameter)

    def _of_parameter(self, row: Array, parameter: str) -> Array:
        names, index = self.parameters, self._parameter_index(parameter)
        if isinstance(index, list) and (shape := plane_or_box(self, parameter)):
            return at_nodes(row[..., index], [names[k] for k in index], shape)
        return row[..., index]

    def _objective_index(self, name: str) -> int:
        if name not in self.objectives:
            raise KeyError(f"no objective {name!r}; choose from {', '.join(self.objectives)}")
        return self.objectives.index(name)

    def _parameter_index(self, name: str) -> int | list[int]:
        names = self.parameters
        if name in names:
            return names.index(name)
        nodes = [k for k, other in enumerate(names) if family(other) == name]
        if not nodes:
            choices = ", ".join(dict.fromkeys(map(family, names)))
            raise KeyError(f"no parameter {name!r}; choose from {choices}")
        return nodes


def _absolute(path: str) -> str:
    return "/" + path.lstrip("/")


def _plain(values: Array) -> float | Array:
    return values if values.ndim else float(values)
