"""Turn a calibration config into C statements, sharing nothing with the compiler in mss.

Only the part of the language that the calibration set uses is known. A System has scalar
parameters, fields with periodic or zero ends, intermediates, sums and means, and is written out
node by node. A Grid is written as loops. Anything else raises ValueError.
"""
import ast
import configparser
import math
import re

import numpy as np

FUNCTIONS = {"abs": "fabs", "min": "fmin", "max": "fmax", "sqrt": "sqrt", "exp": "exp",
             "log": "log", "sin": "sin", "cos": "cos", "tanh": "tanh", "cosh": "cosh"}
OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}


def parse(text):
    return ast.parse(text.replace("^", "**"), mode="eval").body


def constant(tree, names):
    """The value of an expression in numbers and the given names."""
    if isinstance(tree, ast.Constant):
        return tree.value
    if isinstance(tree, ast.Name) and tree.id in names:
        return names[tree.id]
    if isinstance(tree, ast.UnaryOp) and isinstance(tree.op, ast.USub):
        return -constant(tree.operand, names)
    if isinstance(tree, ast.BinOp) and type(tree.op) in OPERATORS:
        a, b = constant(tree.left, names), constant(tree.right, names)
        if isinstance(tree.op, ast.Div):
            return a / b
        return {ast.Add: a + b, ast.Sub: a - b, ast.Mult: a * b}[type(tree.op)]
    raise ValueError(f"not a constant: {ast.unparse(tree)}")


def read_config(path):
    config = configparser.ConfigParser(delimiters="=", interpolation=None)
    config.optionxform = str
    config.read_string(path.read_text())
    return config


def read_parameters(config):
    """The values of the parameters, and the names of those whose slopes are wanted."""
    values = {}
    for name, text in config["parameters"].items():
        values[name] = float(constant(parse(text), values))
    return values, config["sensitivity"]["parameters"].replace(",", " ").split()


class System:
    """What a config says. The state holds the fields in order, and then the scalars."""

    is_map = False

    def __init__(self, path):
        config = read_config(path)
        self.n = config.getint("model", "n", fallback=1)
        boundary = config.get("model", "boundary", fallback="periodic")
        if boundary not in ("periodic", "zero"):
            raise ValueError(f"unknown boundary: {boundary}")
        self.periodic = boundary == "periodic"
        self.cells = self.n if self.periodic else self.n + 1
        self.dx = config.getfloat("model", "length", fallback=self.cells) / self.cells

        self.parameters, self.varied = read_parameters(config)
        self.objectives = {name: parse(text) for name, text in config["objectives"].items()}
        initial = config.get("time", "initial", fallback=None)
        self.initial = initial and [float(word) for word in initial.split(",")]

        self.formulas, self.fields, variables = {}, set(), []
        for left, text in config["equations"].items():
            match = re.fullmatch(r"(\w+)(\[i\])?(')?", left)
            if not match:
                raise ValueError(f"unknown left side: {left}")
            self.formulas[match[1]] = parse(text)
            if match[2]:
                self.fields.add(match[1])
            if match[3]:
                variables.append(match[1])
        self.variables = set(variables)
        self.state = [(v, i) for v in variables if v in self.fields for i in range(self.n)]
        self.state += [(v, None) for v in variables if v not in self.fields]

    def rates(self):
        return Writer(self).assign([(self.formulas[name], i) for name, i in self.state])

    def measures(self):
        return Writer(self).assign([(tree, None) for tree in self.objectives.values()])


class Writer:
    """Writes statements that read u[k][r] and p[k] and set out[k][r], for each replica r."""

    def __init__(self, system):
        self.system = system
        self.lines = []
        self.known = {}

    def assign(self, outputs):
        for k, (tree, node) in enumerate(outputs):
            value = self.write(tree, node)
            self.lines.append(f"out[{k}][r] = {value};")
        return "\n".join(["for (int r = 0; r < LANES; r++) {", *self.lines, "}"])

    def write(self, tree, node):
        if isinstance(tree, ast.Constant):
            return repr(float(tree.value))
        if isinstance(tree, ast.Name):
            return self.symbol(tree.id, node)
        if isinstance(tree, ast.Subscript):
            return self.symbol(tree.value.id, constant(tree.slice, {"i": node, "n": self.system.n}))
        if isinstance(tree, ast.UnaryOp) and isinstance(tree.op, ast.USub):
            return f"(-{self.write(tree.operand, node)})"
        if isinstance(tree, ast.BinOp):
            a, b = self.write(tree.left, node), self.write(tree.right, node)
            if isinstance(tree.op, ast.Pow):
                return f"pow({a}, {b})"
            if type(tree.op) in OPERATORS:
                return f"({a} {OPERATORS[type(tree.op)]} {b})"
        if isinstance(tree, ast.Call):
            name = tree.func.id
            if name in ("sum", "mean"):
                total = " + ".join(self.write(tree.args[0], i) for i in range(self.system.n))
                return f"(({total}) / {self.system.cells if name == 'mean' else 1}.0)"
            if name in FUNCTIONS:
                return f"{FUNCTIONS[name]}({', '.join(self.write(a, node) for a in tree.args)})"
        raise ValueError(f"cannot translate: {ast.unparse(tree)}")

    def symbol(self, name, node):
        system = self.system
        if name in system.parameters:
            return f"p[{list(system.parameters).index(name)}]"
        if name not in system.formulas:
            value = {"i": node, "n": system.n, "dx": system.dx, "pi": math.pi}.get(name)
            if value is None:
                raise ValueError(f"unknown name: {name}")
            return f"({float(value)!r})"
        if name not in system.fields:
            node = None
        elif system.periodic:
            node %= system.n
        if name in system.variables:
            inside = (name, node) in system.state
            return f"u[{system.state.index((name, node))}][r]" if inside else "0.0"
        if (name, node) not in self.known:
            value = self.write(system.formulas[name], node)
            self.known[name, node] = f"t{len(self.known)}"
            self.lines.append(f"const double {self.known[name, node]} = {value};")
        return self.known[name, node]


class Grid:
    """A large flow or map: fields on one line or plane, and objectives that are means over it."""

    def __init__(self, path):
        config = read_config(path)
        self.shape = [int(word) for word in config["model"]["n"].split(",")]
        self.n = self.shape[0]
        self.boundary = config.get("model", "boundary", fallback="periodic")
        if self.boundary not in ("periodic", "zero-flux"):
            raise ValueError(f"unknown boundary: {self.boundary}")
        self.dx = config.getfloat("model", "length", fallback=self.n) / self.n
        self.nodes = np.indices(self.shape).reshape(len(self.shape), -1)
        self.cells = self.nodes.shape[1]
        self.parameters, self.varied = read_parameters(config)
        self.objectives = {name: parse(text) for name, text in config["objectives"].items()}
        self.starts = {left.split("[")[0]: parse(text) for left, text in config["initial"].items()}

        self.formulas, self.variables, self.is_map = {}, [], False
        for left, text in config["equations"].items():
            match = re.fullmatch(r"(next\()?(\w+)\[i(?:,j)?\]([')])?", left)
            if not match:
                raise ValueError(f"unknown left side: {left}")
            self.formulas[match[2]] = parse(text)
            self.is_map |= bool(match[1])
            if match[3]:
                self.variables.append(match[2])
        self.state = [(name, cell) for name in self.variables for cell in range(self.cells)]

    def start(self, random, replicas):
        """States from [initial], whose formulas may hold numbers and random()."""
        fields = []
        for name in self.variables:
            text = ast.unparse(self.starts[name]).replace("random()", "draw")
            fields.append(constant(parse(text), {"draw": random.random((self.cells, replicas))}))
        return np.vstack(fields)

    def rates(self):
        return GridWriter(self).loop("out[{k} * {cells} + cell][r] = {value};",
                                     [self.formulas[name] for name in self.variables])

    def measures(self):
        trees = self.objectives.values()
        if not all(isinstance(tree, ast.Call) and tree.func.id == "mean" for tree in trees):
            raise ValueError("an objective is not a mean over the grid")
        return "EACH(COUNT) out[k][r] = 0;\n" + GridWriter(self).loop(
            "out[{k}][r] += {value} / {cells};", [tree.args[0] for tree in trees])


class GridWriter(Writer):
    """Writes a loop over the cells. A node is an array here: the indices, as seen from each."""

    def __init__(self, system):
        super().__init__(system)
        self.tables = {}

    def loop(self, statement, trees):
        cells = self.system.cells
        for k, tree in enumerate(trees):
            value = self.write(tree, self.system.nodes)
            self.lines.append(statement.format(k=k, cells=cells, value=value))
        tables = [f"static const int {name}[] = {{{', '.join(map(str, places))}}};"
                  for places, name in self.tables.items()]
        rows = [f"const double *at_{name} = u[{name}[cell]];" for name in self.tables.values()]
        return "\n".join([*tables, f"for (int cell = 0; cell < {cells}; cell++) {{", *rows,
                          "#pragma omp simd", "for (int r = 0; r < LANES; r++) {", *self.lines,
                          "}}"])

    def write(self, tree, node):
        if not isinstance(tree, ast.Subscript):
            return super().write(tree, node)
        indices = tree.slice.elts if isinstance(tree.slice, ast.Tuple) else [tree.slice]
        names = dict(zip("ij", node))
        return self.symbol(tree.value.id, np.array([constant(index, names) for index in indices]))

    def symbol(self, name, node):
        system = self.system
        if name in system.variables:
            shape = np.array(system.shape)[:, None]
            if system.boundary == "zero-flux":
                node = np.minimum(np.maximum(node, -1 - node), 2 * shape - 1 - node)
            places = np.ravel_multi_index(node % shape, system.shape)
            places += system.variables.index(name) * system.cells
            return f"at_{self.tables.setdefault(tuple(places), f'near{len(self.tables)}')}[r]"
        if name in system.formulas:
            return self.write(system.formulas[name], node)
        return super().symbol(name, None)
