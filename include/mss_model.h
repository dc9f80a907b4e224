/* The interface that a model du/dt = f(u, s) implements: built in, generated or a plugin.
 *
 * Only rhs and objectives are required, or else a stepper. Each missing callback is made from the
 * ones that are there, by finite differences if need be. Callbacks run on many threads at once, so
 * they may write only to their outputs and to call->work. An output never overlaps an input. To
 * report a failure, write NaN. `mss check` tests every callback against the others, and for static
 * state.
 */
#ifndef MSS_MODEL_H
#define MSS_MODEL_H

#include <stddef.h>

#ifdef __cplusplus
#define MSS_MODEL_EXPORT extern "C" __attribute__((visibility("default")))
extern "C" {
#else
#define MSS_MODEL_EXPORT extern __attribute__((visibility("default")))
#endif

/* Later versions only append fields, and load plugins that were built for earlier ones. */
#define MSS_MODEL_VERSION 3

/* A block holds this many independent vectors, interleaved: entry i of lane l is at
 * block[i * MSS_LANES + l]. Blocks are aligned to 64 bytes. */
#define MSS_LANES 8

#define MSS_DIRECTIONS 3

typedef struct mss_model mss_model;

/* The first argument of every callback. */
typedef struct {
    const mss_model *model;
    const double *parameters; /* s, the same for all lanes */
    double *work;             /* model->work_size doubles for this call alone, 64-byte aligned */
} mss_call;

/* What the config's [model] section asks for. Zero means not given. */
typedef struct {
    size_t n;
    double length;
    /* From version 2 on: model.n and model.length along each direction of a plane or a box. n is
     * then the product of the shape, and length is the first of the lengths. */
    size_t shape[MSS_DIRECTIONS];
    double lengths[MSS_DIRECTIONS];
} mss_model_options;

/* A field on a line, a plane or a box. Its values are in C order: the last index runs fastest. */
typedef struct {
    size_t shape[MSS_DIRECTIONS]; /* 0 in the directions that it does not have */
    int periodic[MSS_DIRECTIONS];
} mss_field;

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): plugins rely on this order */
struct mss_model {
    const char *name;
    size_t state_size;                  /* N */
    size_t parameter_count;             /* P */
    const char *const *parameter_names; /* (P) */
    const double *parameter_defaults;   /* (P); if NULL, the config must give every value */
    size_t objective_count;
    const char *const *objective_names;

    /* Optional, for stiff stepping and plots. The state starts with grid_fields runs of
     * grid_nodes values, each coupled to the nodes up to stencil_reach away. Scalars follow. */
    size_t grid_nodes, grid_fields, stencil_reach;
    int periodic;
    const char *const *variable_names; /* the fields, then the scalars */

    size_t work_size;
    void *data;                        /* the model's own */
    void (*release)(mss_model *model); /* frees data */

    /* Required. out = f(u); out[j] = objective j. */
    void (*rhs)(const mss_call *call, const double *u, double *out);
    void (*objectives)(const mss_call *call, const double *u, double *out);

    /* Optional. out = (df/du) x; out = (df/du)^T x; out = df/ds_p; dJ_j/du and dJ_j/ds. */
    void (*tangent)(const mss_call *call, const double *u, const double *x, double *out);
    void (*adjoint)(const mss_call *call, const double *u, const double *x, double *out);
    void (*parameter_tangent)(const mss_call *call, const double *u, size_t p, double *out);
    void (*objective_gradient)(const mss_call *call, const double *u, size_t j, double *by_state,
                               double *by_parameter);

    /* Optional and fastest: every array is a block. out = base + scale * (the plain result). */
    void (*rhs_block)(const mss_call *call, const double *u, const double *base, double scale,
                      double *out);
    void (*tangent_block)(const mss_call *call, const double *u, const double *x,
                          const double *base, double scale, double *out);
    void (*adjoint_block)(const mss_call *call, const double *u, const double *x,
                          const double *base, double scale, double *out);

    /* These four add to their outputs: sums += scale * (the plain result). */
    void (*objectives_block)(const mss_call *call, const double *u, double scale, double *sums);
    void (*parameter_tangent_block)(const mss_call *call, const double *u, size_t p, double scale,
                                    double *sums);
    /* sums[p] += scale * (df/ds_p . x), for every p */
    void (*parameter_adjoint_block)(const mss_call *call, const double *u, const double *x,
                                    double scale, double *sums);
    void (*objective_gradient_block)(const mss_call *call, const double *u, size_t j,
                                     double state_scale, double *state_sums, double parameter_scale,
                                     double *parameter_sums);

    /* Optional, from version 2 on. With `discrete` the model is a map, and rhs gives the next
     * state. With `timed` the last variable is the time: rhs gives it the rate 1, or in a map its
     * value plus 1. It starts at 0, and is no part of time.initial. */
    int discrete, timed;

    /* out = the direction in which continuous symmetry k moves the state u. It comes in as zeros.
     */
    size_t symmetry_count;
    void (*symmetry)(const mss_call *call, const double *u, size_t k, double *out);

    /* dC_k/du and dC_k/ds of a quantity that the motion conserves. Both come in as zeros. */
    size_t conserved_count;
    void (*conserved_gradient)(const mss_call *call, const double *u, size_t k, double *by_state,
                               double *by_parameter);

    /* A stepper is a solver that can only advance. It has `step` or `step_many` in place of rhs,
     * objectives and their derivatives. Each callback returns NULL, or the reason why it failed,
     * which may be written into call->work. A step takes step_size, or is one iteration if the
     * model is `discrete`. */
    double step_size;
    /* Advances u by `steps` steps. objectives (steps, objective_count) gets the values after each.
     */
    const char *(*step)(const mss_call *call, size_t steps, double *u, double *objectives);
    /* The same for states (count, N), each with its own row of parameters (count, P), and
     * objectives (count, steps, objective_count). It is only ever called on the thread that runs
     * the job. */
    const char *(*step_many)(const mss_call *call, size_t steps, size_t count,
                             const double *parameters, double *states, double *objectives);
    /* Optional. Carries v from u to the end of the steps, with the parameters moved by ds (P).
     * sums (objective_count) gets the derivative of each objective's sum over the steps. */
    const char *(*step_tangent)(const mss_call *call, size_t steps, const double *u,
                                const double *ds, double *v, double *sums);
    /* Optional. With F = w . (the last state) + weights . (those sums), it replaces w by dF/du and
     * sets by_parameter (P) to dF/ds. */
    const char *(*step_adjoint)(const mss_call *call, size_t steps, const double *u,
                                const double *weights, double *w, double *by_parameter);

    /* (grid_fields) for planes, boxes and fields of different sizes, in place of grid_nodes and
     * periodic. stencil_reach then holds along each direction. A reach of SIZE_MAX says that any
     * value may be coupled to any other, as in a network. */
    const mss_field *fields;

    /* From version 3 on. The last variable of a `random` stepper is its seed: a whole number from 1
     * to 2^31 - 1, which is new for each state and each call. The stepper takes all its random
     * numbers from that, and may leave anything there. It is no part of time.initial. */
    int random;
};

/* Starts a plugin's one entry point, which fills in the zeroed *model and returns NULL, or
 * returns the reason why it cannot:
 *
 *     MSS_DEFINE_MODEL(model, options) { model->state_size = 3; ...; return NULL; }
 */
/* NOLINTBEGIN(bugprone-macro-parentheses): the arguments are parameter names */
#define MSS_DEFINE_MODEL(model, options)                                                           \
    MSS_MODEL_EXPORT const int mss_model_version;                                                  \
    const int mss_model_version = MSS_MODEL_VERSION;                                               \
    MSS_MODEL_EXPORT const char *mss_model_define(mss_model *, const mss_model_options *);         \
    const char *mss_model_define(mss_model *model,                                                 \
                                 const mss_model_options *options __attribute__((unused)))
/* NOLINTEND(bugprone-macro-parentheses) */

#ifdef __cplusplus
}
#endif
#endif
