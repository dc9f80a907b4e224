/* The hand-written peer of the typed plane in typed.py: the complex Ginzburg-Landau equation
 * A' = A + (1 + i b) d laplacian(A) - (1 + i c) |A|^2 A, for A = u + i v on a periodic square
 * whose nodes lie 1 apart. */
#include <mss_model.h>
#include <stdlib.h>

#include "peer.h"

enum { B, C, D, PARAMETERS };

/* The tasks of the parameters, after those of peer.h. */
enum { BY_B = ADJOINT + 1, BY_C, BY_D, BY_ALL };

/* Entries that have their four neighbours at the same distances. */
typedef struct {
    size_t first, count;
    ptrdiff_t north, south, west, east;
} Run;

typedef struct {
    double b, c, d, scale;
    size_t size; /* of a field */
} Constants;

KERNEL double laplacian(const double *x, Run run) {
    return x[run.north] + x[run.south] + x[run.west] + x[run.east] - 4 * x[0];
}

KERNEL void apply_run(size_t width, int task, Constants s, Run run, const double *restrict u,
                      const double *restrict x, const double *restrict base, double *restrict out) {
    double scale = s.scale, b = s.b, c = s.c, d = s.d;
    EACH(l, run.count) {
        size_t k = run.first + l, m = k + s.size;
        double p = laplacian(x + k, run), q = laplacian(x + m, run);
        double square = u[k] * u[k] + u[m] * u[m], real = u[k] - c * u[m], other = u[m] + c * u[k];
        if (task == RATE) {
            PUT(k, u[k] + d * (p - b * q) - square * real);
            PUT(m, u[m] + d * (q + b * p) - square * other);
        } else if (task == TANGENT) {
            double change = 2 * (u[k] * x[k] + u[m] * x[m]);
            PUT(k, x[k] + d * (p - b * q) - square * (x[k] - c * x[m]) - change * real);
            PUT(m, x[m] + d * (q + b * p) - square * (x[m] + c * x[k]) - change * other);
        } else if (task == ADJOINT) {
            double change = 2 * (real * x[k] + other * x[m]);
            PUT(k, x[k] + d * (p + b * q) - square * (x[k] + c * x[m]) - change * u[k]);
            PUT(m, x[m] + d * (q - b * p) - square * (x[m] - c * x[k]) - change * u[m]);
        } else if (task == BY_ALL) {
            out[B * MSS_LANES + l] += d * (p * base[m] - q * base[k]);
            out[C * MSS_LANES + l] += square * (u[m] * base[k] - u[k] * base[m]);
            out[D * MSS_LANES + l] += (p - b * q) * base[k] + (q + b * p) * base[m];
        } else {
            out[k] += scale * (task == BY_B ? -d * q : task == BY_C ? square * u[m] : p - b * q);
            out[m] += scale * (task == BY_B ? d * p : task == BY_C ? -square * u[k] : q + b * p);
        }
    }
}

/* Only the ends of a row wrap around. For BY_ALL, base is the adjoint and out has the sums. */
KERNEL void apply(size_t width, int task, const mss_call *call, const double *u, const double *x,
                  const double *base, double scale, double *out) {
    size_t n = call->model->fields[0].shape[0];
    Constants s = {call->parameters[B], call->parameters[C], call->parameters[D], scale,
                   n * n * width};
    ptrdiff_t node = (ptrdiff_t)width, row = (ptrdiff_t)n * node, all = (ptrdiff_t)s.size;
    for (size_t i = 0; i < n; i++) {
        ptrdiff_t north = i ? -row : all - row, south = i < n - 1 ? row : row - all;
        size_t first = i * n * width, last = first + (n - 1) * width;
        size_t length = width == 1 ? n - 2 : width;
        apply_run(width, task, s, (Run){first, width, north, south, row - node, node}, u, x, base,
                  out);
        for (size_t k = first + width; k < last; k += length)
            apply_run(width, task, s, (Run){k, length, north, south, -node, node}, u, x, base, out);
        apply_run(width, task, s, (Run){last, width, north, south, -node, node - row}, u, x, base,
                  out);
    }
}

PEER_CALLBACKS

static void parameter_tangent_block(const mss_call *call, const double *u, size_t p, double scale,
                                    double *sums) {
    if (p == B) apply(MSS_LANES, BY_B, call, u, u, u, scale, sums);
    if (p == C) apply(MSS_LANES, BY_C, call, u, u, u, scale, sums);
    if (p == D) apply(MSS_LANES, BY_D, call, u, u, u, scale, sums);
}

static void parameter_adjoint_block(const mss_call *call, const double *u, const double *x,
                                    double scale, double *sums) {
    double totals[PARAMETERS * MSS_LANES] = {0};
    apply(MSS_LANES, BY_ALL, call, u, u, x, 1, totals);
    EACH(k, (size_t)PARAMETERS * MSS_LANES) sums[k] += scale * totals[k];
}

static void release(mss_model *model) {
    free(model->data);
}

MSS_DEFINE_MODEL(model, options) {
    static const char *const parameters[] = {"b", "c", "d"};
    static const char *const variables[] = {"u", "v"};
    size_t n = options->shape[0];
    if (n < 3 || options->shape[1] != n || options->shape[2]) return "model.n must be a square";
    mss_field *fields = model->data = malloc(2 * sizeof *fields);
    if (!fields) return "out of memory";
    fields[0] = fields[1] = (mss_field){{n, n}, {1, 1}};
    model->release = release;
    model->name = "plane";
    model->state_size = 2 * n * n;
    model->parameter_count = PARAMETERS;
    model->parameter_names = parameters;
    model->fields = fields, model->grid_fields = 2, model->stencil_reach = 1;
    model->variable_names = variables;
    SET_PEER_CALLBACKS(model);
    return NULL;
}
