"""One checkpoint of a result file, in memory."""
from __future__ import annotations

import re
from pathlib import Path
from typing import Iterator, Mapping

import numpy as np

from .layout import STATE_PATHS, Array, at_nodes, family, own_fields, plane_or_box

__all__ = ["Array", "Result"]

_PENDING, _DONE = range(2)  # codes of a status
_CHECK_IS_ON = re.compile(r"^quick = (?!no\b)", re.MULTILINE)


class Result(Mapping[str, Array]):
    """The arrays of a result file by their HDF5 paths, and its answers by name.

    An answer is a scalar. In a sweep it gains a first axis of points, and for the name of a whole
    parameter field a last axis of nodes, or the axes of its plane or box. What the run has not
    computed is NaN. `path` is None if the run left no file.
    """

    def __init__(self, path: Path | None, arrays: Mapping[str, Array]) -> None:
        self.path = path
        self._arrays = dict(arrays)

    def __getitem__(self, path: str) -> Array:
        return self._arrays["/" + path.lstrip("/")]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __repr__(self) -> str:
        return f"<mss.Result of {self.path or 'a run without a file'}: {len(self)} arrays>"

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
    def converged(self) -> bool:
        """Whether the run, or every point of the sweep, has its answer."""
        return bool(np.all(self._summary("converged", ()) == 1))

    @property
    def finished(self) -> bool:
        """False also if a stop has cut brute force short, so that the answer is the best so far."""
        return self.converged and not self.cut_short.any()

    @property
    def cut_short(self) -> Array:
        """Whether each point, or the only one, has an answer that a restart would improve."""
        shape = self._summary("converged", ()).shape
        answered = np.isfinite(self._summary("mean", (1,))).any(axis=-1)
        # A check leaves nothing before its first slopes, and release 1.1 stored only a whole one.
        awaited = "/quick/outcome" not in self and bool(_CHECK_IS_ON.search(self.config))
        checking = self.get("/quick/status", np.full(shape, not awaited)) == _PENDING
        runs = self.get("/study/status", np.array([[_DONE]])).reshape(*shape, -1)
        # The first member makes the check, unless it has failed.
        checking &= runs[..., 0] == _DONE
        return np.asarray(answered & (checking | (runs == _PENDING).any(axis=-1)))

    @property
    def accuracy(self) -> float | Array:
        """What the gradients have reached, as sensitivity.accuracy measures it."""
        unknown = np.full(self._summary("converged", ()).shape, np.nan)
        return _plain(np.fmin(self.get("/quick/accuracy", unknown),
                              self.get("/verify/accuracy", unknown)))

    @property
    def motion(self) -> str | Array | None:
        """The kind of motion, such as "steady" or "chaotic". None if the file does not say."""
        kinds = self.get(self._summary_path("motion"))
        if kinds is None or self.swept:
            return kinds
        return str(kinds.item())

    @property
    def warnings(self) -> list[str]:
        """The run's warnings. In a sweep also its failures, each after its point's values."""
        swept = self.swept
        found = []
        for k, text in enumerate(self.get(self._summary_path("warnings"), ())):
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
        if self[path].shape[-1:] not in sizes:
            raise ValueError(f"the last axis of {path} is not the state")
        return fields[name].within(self[path])

    def mean(self, objective: str) -> float | Array:
        """The long-time average of an objective."""
        means = self._summary("mean", (len(self.objectives),))
        return _plain(means[..., self._objective_index(objective)])

    def mean_error(self, objective: str) -> float | Array:
        """The average's sampling error."""
        errors = self._summary("mean_error", (len(self.objectives),))
        return _plain(errors[..., self._objective_index(objective)])

    def gradient(self, objective: str, parameter: str) -> float | Array:
        """The derivative to use: shadowing's and brute force's, weighed together."""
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
        """The derivative of the objective's average by the parameter, by shadowing alone."""
        return self._of_pair("sensitivity", objective, parameter)

    def standard_error(self, objective: str, parameter: str) -> float | Array:
        """The sensitivity's sampling error, which excludes the method's bias."""
        return self._of_pair("standard_error", objective, parameter)

    def _summary_path(self, name: str) -> str:
        return f"/points/{name}" if self.swept else f"/result/{name}"

    def _summary(self, name: str, shape: tuple[int, ...]) -> Array:
        return self.get(self._summary_path(name), np.full(shape, np.nan))

    def _of_pair(self, name: str, objective: str, parameter: str) -> float | Array:
        table = self._summary(name, (len(self.objectives), len(self.parameters)))
        return _plain(self._pick(table, objective, parameter))

    def _judged(self, name: str, objective: str, parameter: str) -> Array:
        gradients = self.get(self._summary_path("gradient"))
        if gradients is None and self.path is None:
            raise KeyError("the result has no gradients, since its command solved nothing")
        if gradients is None:
            raise KeyError(f"{self.path} has no gradients, since its run is unfinished, solved "
                           f"nothing or was made by mss 1.0; `mss {self.path}` adds them")
        table = self[self._summary_path(name)].reshape(gradients.shape)  # verdicts are stored flat
        return self._pick(table, objective, parameter)

    def _pick(self, table: Array, objective: str, parameter: str) -> Array:
        row = table[..., self._objective_index(objective), :]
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


def _plain(values: Array) -> float | Array:
    return values if values.ndim else float(values)
