/* A model at one point of its parameter space. */
#ifndef MSS_MODEL_DYNAMICS_H
#define MSS_MODEL_DYNAMICS_H

#include <stdatomic.h>
#include <stdbool.h>

#include "base/memory.h"
#include "base/ties.h"
#include "equations/code/march_blocks.h"
#include "equations/equations.h"

/* What each variable is measured against. */
typedef struct {
    bool scaled;          /* otherwise they are of one size, near zero, and taken as they are */
    const double *scales; /* (N) if scaled */
} Units;

static inline double unit_of(Units units, size_t variable) {
    return units.scaled ? units.scales[variable] : 1;
}

/* What is known of a stepper beside its callbacks. All runs of a job share it. */
typedef struct {
    double difference; /* the relative step of a tangent by differences */
    double *fixed;     /* (N) the value of each entry that the stepper never changes, or else NaN */
    size_t fixed_count;
    atomic_size_t calls, steps;
    double deadline;      /* on clock_seconds(), or 0 for none */
    double admitted;      /* when it passed its tests, or 0 */
    double state_seconds; /* that the last call of step_many took for each state */
    size_t timed_steps;   /* of that call */
    bool unrepeatable;    /* it is random, in a way that no seed decides */
} StepperLog;

typedef struct {
    const mss_model *model;
    const double *parameters;
    Ties ties; /* derivatives by a leader include those by its followers */
    Units units;
    Additions additions;
    Turns turns;
    const Initial *initial; /* NULL if there are no such formulas */
    StepperLog *log;        /* of a stepper */
    MarchBlocks marching;
    SwitchList switches;
    const mss_model *held;  /* see equations/rewriting/switches.h; NULL if there are none */
    const mss_model *kicks; /* see equations/rewriting/noise.h; NULL without noise() */
    bool multiplicative;
} Dynamics;

static inline bool is_stepper(const mss_model *model) {
    return model->step || model->step_many;
}

static inline bool has_tangent(const mss_model *model) {
    return model->tangent || model->tangent_block;
}

static inline bool has_adjoint(const mss_model *model) {
    return model->adjoint || model->adjoint_block;
}

/* The variables that stand for the time. They end the state: the phases, the clock of the noise,
 * which a `random` model has, and the time itself. */
static inline size_t clock_count(Dynamics dynamics) {
    return dynamics.additions.phase_count + !!dynamics.model->random + !!dynamics.model->timed;
}

static inline size_t noise_clock(const mss_model *model) {
    return model->state_size - 1 - !!model->timed;
}

static inline bool is_unrepeatable(Dynamics dynamics) {
    return dynamics.log && dynamics.log->unrepeatable;
}

static inline bool is_noisy(Dynamics dynamics) {
    return dynamics.model->random || is_unrepeatable(dynamics);
}

/* The history that a variable belongs to, or NULL. */
static inline const History *history_at(Additions additions, size_t variable) {
    for (size_t k = 0; k < additions.history_count; k++) {
        const History *h = &additions.histories[k];
        if (variable - h->first < h->pieces * PIECE_SIZE * h->nodes) return h;
    }
    return NULL;
}

/* One of the fields that start the state, for k below grid_fields, however it is described. */
static inline mss_field field_at(const mss_model *model, size_t k) {
    return model->fields ? model->fields[k] : (mss_field){{model->grid_nodes}, {model->periodic}};
}

static inline size_t field_axes(mss_field field) {
    size_t axes = 0;
    while (axes < MSS_DIRECTIONS && field.shape[axes]) axes++;
    return axes;
}

static inline size_t field_size(mss_field field) {
    size_t size = field.shape[0];
    for (size_t a = 1; a < field_axes(field); a++) size = size_product(size, field.shape[a]);
    return size;
}

/* Whether the fields share one periodic grid, all over which each node reaches. On a very small one
 * a stencil does that too. */
static inline bool is_spectral(const mss_model *model) {
    enum { SHORTEST_REACH = 8 };
    size_t reach = model->stencil_reach;
    bool spectral = model->grid_fields && reach >= SHORTEST_REACH && reach != SIZE_MAX;
    for (size_t k = 0; spectral && k < model->grid_fields; k++) {
        mss_field field = field_at(model, k);
        for (size_t a = 0; a < MSS_DIRECTIONS; a++)
            spectral &= field.shape[a] == field_at(model, 0).shape[a] && field.shape[a] <= reach &&
                        (field.periodic[a] || !field.shape[a]);
    }
    return spectral;
}

/* The values of all fields together. */
static inline size_t fields_size(const mss_model *model) {
    if (!model->fields) return size_product(model->grid_nodes, model->grid_fields);
    size_t size = 0;
    for (size_t k = 0; k < model->grid_fields; k++)
        size += size_min(field_size(model->fields[k]), SIZE_MAX - size);
    return size;
}

#endif
