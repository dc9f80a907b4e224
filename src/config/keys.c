#include "config/keys.h"

#include <math.h>
#include <string.h>

#define FIELD(member) #member, offsetof(Settings, member)
#define WORDS(...) .words = ((const char *const[]){__VA_ARGS__, NULL})
#define DIRECTIONS(member) .directions = offsetof(Settings, member)
#define BETWEEN(low, high) .range = {low, high, false, false}
#define POSITIVE_UP_TO(high) .range = {0, high, true, false}
#define POSITIVE POSITIVE_UP_TO(INFINITY)
#define NOT_NEGATIVE BETWEEN(0, INFINITY)

/* A number or a list whose default is a word (auto, none, all) also accepts that word. */
const Key config_keys[] = {
    {FIELD(model.name), KEY_WORD, AFFECTS_PHYSICS, NULL,
     .help = "a built-in model: lorenz, ks or lorenz96"},
    {FIELD(model.plugin), KEY_PATH, AFFECTS_NOTHING, NULL,
     .help = "a shared library that implements mss_model.h"},
    {FIELD(model.command), KEY_COMMAND, AFFECTS_PHYSICS, NULL,
     .help = "a program that advances a state, with its arguments"},
    {FIELD(model.n), KEY_COUNT, AFFECTS_PHYSICS, NULL,
     "grid nodes along each direction, or the size of a program's state", BETWEEN(1, 1e7),
     DIRECTIONS(model.shape)},
    {FIELD(model.length), KEY_REAL, AFFECTS_PHYSICS, NULL,
     "length of the domain along each direction", POSITIVE, DIRECTIONS(model.lengths)},
    {FIELD(model.boundary), KEY_CHOICE, AFFECTS_PHYSICS, "periodic",
     "boundary of indexed equations", WORDS("periodic", "zero", "clamped", "zero-flux"),
     DIRECTIONS(model.boundaries)},
    {FIELD(model.history), KEY_COUNT, AFFECTS_PHYSICS, "auto",
     "pieces that hold the past of each delay", BETWEEN(1, 128)},
    {FIELD(model.dt), KEY_REAL, AFFECTS_PHYSICS, NULL, "time of one step of the program", POSITIVE},
    {FIELD(model.map), KEY_SWITCH, AFFECTS_PHYSICS, "no", .help = "the program iterates a map"},
    {FIELD(model.objectives), KEY_NAMES, AFFECTS_PHYSICS, NULL,
     .help = "names of the values that the program writes after each step"},
    {FIELD(model.format), KEY_CHOICE, AFFECTS_PHYSICS, "text", "of the program's files",
     WORDS("text", "binary")},
    {FIELD(model.timeout), KEY_SECONDS, AFFECTS_NOTHING, "none",
     "longest time for one call of the program", POSITIVE},
    {FIELD(model.calls), KEY_COUNT, AFFECTS_NOTHING, "auto",
     "most calls of the program side by side", BETWEEN(1, 1024)},

    {FIELD(time.initial), KEY_STATE, AFFECTS_PHYSICS, "random",
     .help = "random, a list of numbers, or a file (text, .npy, a result)"},
    {FIELD(time.seed), KEY_COUNT, AFFECTS_PHYSICS, "1", "seed of the random numbers",
     BETWEEN(0, 4294967295.0)},
    {FIELD(time.spinup), KEY_REAL, AFFECTS_PHYSICS, "auto", "time to reach the attractor",
     NOT_NEGATIVE},
    {FIELD(time.horizon), KEY_REAL, AFFECTS_HORIZON, "auto", "averaging time, T", POSITIVE},
    {FIELD(time.segment), KEY_REAL, AFFECTS_PHYSICS, "auto", "length of one segment", POSITIVE},
    {FIELD(time.stepper), KEY_CHOICE, AFFECTS_PHYSICS, "auto", "stepper of the trajectory",
     WORDS("auto", "rk4", "rkf45", "rkck", "rk8pd", "imex")},
    {FIELD(time.tolerance), KEY_REAL, AFFECTS_PHYSICS, "1e-8", "tolerance of the adaptive steppers",
     BETWEEN(1e-15, 0.1)},
    {FIELD(time.step), KEY_REAL, AFFECTS_STEP, "auto", "fixed step of tangents and adjoints",
     POSITIVE},
    {FIELD(time.scheme), KEY_CHOICE, AFFECTS_SCHEME, "auto", "scheme of the fixed steps",
     WORDS("auto", "rk4", "imex")},

    {FIELD(sensitivity.parameters), KEY_NAMES, AFFECTS_SELECTION, "all",
     .help = "the parameters to differentiate by"},
    {FIELD(sensitivity.objectives), KEY_NAMES, AFFECTS_SELECTION, "all",
     .help = "the averages to differentiate"},
    {FIELD(sensitivity.form), KEY_CHOICE, AFFECTS_SELECTION, "auto",
     "one solve for each parameter, or for each objective", WORDS("auto", "tangent", "adjoint")},
    {FIELD(sensitivity.accuracy), KEY_REAL, AFFECTS_ACCURACY, "none",
     "go on until each gradient's error is this share of its objective's largest slope",
     POSITIVE_UP_TO(1)},

    {FIELD(solver.method), KEY_CHOICE, AFFECTS_SOLVE, "auto",
     "the method, or the linear solver of multiple shooting",
     WORDS("auto", "pcg", "direct", "nilss", "lss", "differences", "shadowing")},
    {FIELD(solver.projection), KEY_SWITCH, AFFECTS_SCHEME, "yes",
     .help = "project the neutral directions out; no serves only to study the spectrum"},
    {"solver.operator", offsetof(Settings, solver.operator_kind), KEY_CHOICE, AFFECTS_OPERATOR,
     "auto", "how segments are applied", WORDS("auto", "matrix-free", "dense", "low-rank")},
    {FIELD(solver.rank_tolerance), KEY_REAL, AFFECTS_OPERATOR, "1e-3",
     "truncation of the low-rank operator", BETWEEN(1e-14, 1)},
    {FIELD(solver.preconditioner), KEY_CHOICE, AFFECTS_PRECONDITIONER, "block",
     "preconditioner of pcg", WORDS("block", "global", "none")},
    {FIELD(solver.modes), KEY_COUNT, AFFECTS_PRECONDITIONER, "auto",
     "singular modes of the preconditioner, l; the fewest modes of nilss", BETWEEN(1, 1e5)},
    {"solver.sweeps", offsetof(Settings, solver.rounds), KEY_COUNT, AFFECTS_PRECONDITIONER, "auto",
     "rounds of its partial SVD, q", BETWEEN(1, 1e4)},
    {FIELD(solver.gamma), KEY_REAL, AFFECTS_SOLVE, "auto", "Tikhonov regularisation", NOT_NEGATIVE},
    {FIELD(solver.regularize), KEY_CHOICE, AFFECTS_PRECONDITIONER, "before",
     "when gamma is added, relative to preconditioning", WORDS("before", "after")},
    {FIELD(solver.tolerance), KEY_REAL, AFFECTS_SOLVE, "1e-6", "relative residual to reach",
     .range = {1e-16, 1, false, true}},
    {FIELD(solver.max_iterations), KEY_COUNT, AFFECTS_ITERATION_LIMIT, "1000",
     "stop after this many iterations", BETWEEN(1, 1e7)},
    {FIELD(solver.reorthogonalize), KEY_SWITCH, AFFECTS_SOLVE, "no",
     .help = "keep the residuals of pcg orthogonal"},

    {FIELD(output.checkpoint_every), KEY_SECONDS, AFFECTS_NOTHING, "60",
     "seconds between checkpoints; 0 means at every chance", NOT_NEGATIVE},
    {FIELD(output.wall_time), KEY_SECONDS, AFFECTS_NOTHING, "none",
     "stop cleanly after this long: 90s, 30m, 2h, 1d, HH:MM:SS", POSITIVE},
    {FIELD(output.keep_operator), KEY_CHOICE, AFFECTS_NOTHING, "auto",
     "keep the stored operator in a finished file", WORDS("auto", "yes", "no")},
    {FIELD(output.sample_every), KEY_REAL, AFFECTS_NOTHING, "auto",
     "time between the rows of the fine sample, for plots", POSITIVE},
    {FIELD(output.sample_length), KEY_REAL, AFFECTS_NOTHING, "auto",
     "time that the fine sample covers; 0 for none", NOT_NEGATIVE},

    {FIELD(resources.threads), KEY_COUNT, AFFECTS_NOTHING, "auto", "threads to use",
     BETWEEN(1, 1024)},
    {FIELD(resources.memory), KEY_BYTES, AFFECTS_NOTHING, "auto",
     "memory budget: 500MB, 2G, 1.5GiB; a bare number is MB", POSITIVE},

    {FIELD(ensemble.members), KEY_COUNT, AFFECTS_STUDY, "1",
     "independent trajectories, at most 100000", BETWEEN(1, 1e5)},

    {FIELD(verify.quick), KEY_CHOICE, AFFECTS_QUICK_CHECK, "auto",
     "the brute-force check that comes with every run", WORDS("auto", "no")},
    {FIELD(verify.step), KEY_REAL, AFFECTS_QUICK_CHECK, "auto", "relative parameter step",
     POSITIVE_UP_TO(0.5)},
    {FIELD(verify.horizon), KEY_REAL, AFFECTS_ANALYSIS, "auto", "averaging time per trajectory",
     POSITIVE},
    {FIELD(verify.accuracy), KEY_REAL, AFFECTS_ANALYSIS, "none",
     "the same as sensitivity.accuracy, for verify", POSITIVE_UP_TO(1)},
    {FIELD(verify.trajectories), KEY_COUNT, AFFECTS_ANALYSIS, "32", "trajectories to average",
     BETWEEN(8, 1e5)},
    {FIELD(verify.windows), KEY_SWITCH, AFFECTS_ANALYSIS, "no",
     .help = "also show the ordinary tangent over growing windows"},

    {FIELD(lyapunov.count), KEY_COUNT, AFFECTS_ANALYSIS, "auto", "exponents to compute",
     BETWEEN(1, 1e7)},
    {FIELD(lyapunov.horizon), KEY_REAL, AFFECTS_ANALYSIS, "auto",
     "averaging time of the exponents, at most 1e9 segments", POSITIVE},
    {FIELD(lyapunov.vectors), KEY_SWITCH, AFFECTS_ANALYSIS, "no",
     .help = "also find covariant vectors, and the angles between them"},

    {FIELD(spectrum.dense_limit), KEY_COUNT, AFFECTS_ANALYSIS, "2000",
     "largest N*K for full spectra", BETWEEN(1, 20000)},

    {FIELD(fit.targets), KEY_PATH, AFFECTS_NOTHING, NULL,
     .help = "a table of further targets: objective, value, error"},
    {FIELD(fit.effort), KEY_REAL, AFFECTS_EFFORT, "1",
     "multiplies the most work in a step of a fit", POSITIVE_UP_TO(1e6)},
    {FIELD(fit.max_steps), KEY_COUNT, AFFECTS_NOTHING, "500", "stop a fit after this many steps",
     BETWEEN(1, 1e5)},
};

const size_t config_key_count = sizeof config_keys / sizeof *config_keys;

const Key *key_named(const char *name) {
    for (size_t i = 0; i < config_key_count; i++)
        if (strcmp(config_keys[i].name, name) == 0) return &config_keys[i];
    return NULL;
}

const char *key_short_name(const Key *key) {
    return key->name + strcspn(key->name, ".") + 1;
}

bool config_key_help(size_t index, Text *text) {
    if (index >= config_key_count) return false;
    const Key *key = &config_keys[index];
    text_printf(text, "%-24s %-9s %s", key->name, key->default_text ? key->default_text : "-",
                key->help);
    if (key->type == KEY_CHOICE || key->type == KEY_SWITCH) {
        text_printf(text, ": ");
        value_list_words(key, " | ", text);
    }
    return true;
}

const char *config_word(const char *name, int choice) {
    const Key *key = key_named(name);
    for (int i = 0; key && key->words && key->words[i]; i++)
        if (i == choice) return key->words[i];
    return "unknown";
}
