/* An entry of a block has the same bytes in both precisions, so one loop serves both.
 *
 * The objectives are taken once a step. The trapezoid rule on them is exact to all orders over a
 * period, and adds up over calls. A map counts the state before each iteration. */
#include "propagator/blocks/march_lanes.h"

#include "base/registers.h"
#include "model/evaluator.h"

#ifdef __SSE2__
#include <xmmintrin.h>
#endif

enum { STAGES = 4 };

typedef struct {
    Evaluator evaluator;
    const SingleBlocks *single; /* NULL in double precision */
    size_t blocks, n, objectives;
    double *stages[STAGES]; /* (blocks, N, LANES) each; the first is the state */
    double *sums;           /* (blocks, objectives, the lanes of a block), or NULL */
    float *values;          /* as many */
} Marcher;

static size_t lanes_of(const Marcher *m) {
    return m->single ? SINGLE_LANES : LANES;
}

/* out = base + scale f(u). A map's base is zero, and its scale 1. */
INLINE void add_rates(Marcher *m, bool single, const double *u, const double *base, double scale,
                      double *out) {
    if (single) {
        m->single->rhs(&m->evaluator.call, m->blocks, (const float *)u, (const float *)base,
                       (float)scale, (float *)out);
        return;
    }
    for (size_t at = 0; at < m->blocks * m->n * LANES; at += m->n * LANES)
        evaluate_rhs(&m->evaluator, u + at, base + at, scale, out + at);
}

INLINE void sample(Marcher *m, bool single, double weight) {
    if (!m->sums) return;
    for (size_t b = 0; !single && b < m->blocks; b++)
        add_objectives(&m->evaluator, m->stages[0] + b * m->n * LANES, weight,
                       m->sums + b * m->objectives * LANES);
    if (!single) return;
    m->single->objectives(&m->evaluator.call, m->blocks, (const float *)m->stages[0], m->values);
    for (size_t k = 0; k < m->blocks * m->objectives * SINGLE_LANES; k += SINGLE_LANES)
#pragma omp simd
        for (size_t l = 0; l < SINGLE_LANES; l++) m->sums[k + l] += weight * m->values[k + l];
}

/* Only the moves are multiplied by the rounded third, or every step would scale the state. */
#define BLEND(Type, third)                                                                         \
    for (size_t k = 0; k < count; k++) {                                                           \
        Type u = ((Type *)y[0])[k], first = ((Type *)y[1])[k] - u;                                 \
        ((Type *)y[1])[k] =                                                                        \
            u + (third) * (first + 2 * (((Type *)y[2])[k] - u) + (((Type *)y[3])[k] - u));         \
    }

/* In its stage states, as in rk4.simd.c. */
INLINE void rk4_step(Marcher *m, bool single, double step) {
    double *const y[STAGES] = {m->stages[0], m->stages[1], m->stages[2], m->stages[3]};
    size_t count = m->blocks * m->n * PARTS;
    add_rates(m, single, y[0], y[0], step / 2, y[1]);
    add_rates(m, single, y[1], y[0], step / 2, y[2]);
    add_rates(m, single, y[2], y[0], step, y[3]);
    if (single)
        BLEND(SingleVector, 1.0F / 3)
    else
        BLEND(Vector, 1.0 / 3)
    add_rates(m, single, y[3], y[1], step / 6, y[0]);
}

INLINE void iterate(Marcher *m, bool single) {
    double *next = m->stages[1];
    add_rates(m, single, m->stages[0], m->stages[2], 1, next);
    m->stages[1] = m->stages[0], m->stages[0] = next;
}

INLINE void take_steps(Marcher *m, bool single, const Propagator *p, size_t segments) {
    enum { ENTRIES_BETWEEN_LOOKS = 4096 };
    size_t each = p->discrete ? (size_t)p->duration : p->steps, steps = segments * each;
    size_t stretch = ceil_div(ENTRIES_BETWEEN_LOOKS, m->n);
    double step = p->duration / (double)each;
    for (size_t done = 0; done < steps && !control_stopped(p->control);)
        for (size_t end = size_min(done + stretch, steps); done < end; done++) {
            sample(m, single, done || p->discrete ? step : step / 2);
            if (p->discrete)
                iterate(m, single);
            else
                rk4_step(m, single, step);
        }
    if (steps && !p->discrete) sample(m, single, step / 2);
}

/* Single precision soon underflows, and some processors take a hundred cycles for a denormal. */
static void take_single_steps(Marcher *m, const Propagator *p, size_t segments) {
#ifdef __SSE2__
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | _MM_FLUSH_ZERO_ON);
#endif
    take_steps(m, true, p, segments);
#ifdef __SSE2__
    _mm_setcsr(mode);
#endif
}

static void load_states(Marcher *m, const double *states) {
    size_t n = m->n;
    for (size_t b = 0; b < m->blocks; b++, states += lanes_of(m) * n) {
        double *block = m->stages[0] + b * n * LANES;
        if (!m->single) rows_to_lanes(n, LANES, states, n, block);
        for (size_t i = 0; m->single && i < n; i++)
            for (size_t l = 0; l < SINGLE_LANES; l++)
                ((float *)block)[i * SINGLE_LANES + l] = (float)states[l * n + i];
    }
}

static void store_states(const Marcher *m, double *states) {
    size_t n = m->n;
    for (size_t b = 0; b < m->blocks; b++, states += lanes_of(m) * n) {
        const double *block = m->stages[0] + b * n * LANES;
        if (!m->single) get_lanes(n, block, LANES, states);
        for (size_t i = 0; m->single && i < n; i++)
            for (size_t l = 0; l < SINGLE_LANES; l++)
                states[l * n + i] = ((const float *)block)[i * SINGLE_LANES + l];
    }
}

static void add_sums(const Marcher *m, double *integrals) {
    size_t lanes = lanes_of(m), all = m->objectives;
    for (size_t r = 0; r < m->blocks * lanes; r++)
        for (size_t j = 0; j < all; j++)
            integrals[r * all + j] += m->sums[(r / lanes * all + j) * lanes + r % lanes];
}

/* The stages start a quarter of a page apart within their pages. A processor takes a load for one
 * that must wait if a recent store had the same place in another page. */
static size_t stage_size(size_t doubles) {
    enum { PAGE = 4096 / sizeof(double) };
    return doubles <= PAGE / STAGES ? doubles : ceil_div(doubles, PAGE) * PAGE + PAGE / STAGES;
}

mss_status ISA_SYMBOL(march_lanes)(const Propagator *p, bool single, size_t blocks, size_t segments,
                                   double *states, double *integrals, Error *error) {
    Marcher m = {.single = single ? &p->dynamics.single : NULL,
                 .blocks = blocks,
                 .n = p->n,
                 .objectives = p->dynamics.model->objective_count};
    size_t size = stage_size(blocks * p->n * LANES), sums = blocks * m.objectives * SINGLE_LANES;
    TRY(evaluator_init(&m.evaluator, p->dynamics, LANES, error));
    double *memory = new_doubles(STAGES * size + 2 * sums, 1);
    mss_status status = memory ? MSS_OK : OUT_OF_MEMORY(error);
    if (status == MSS_OK) {
        for (size_t q = 0; q < STAGES; q++) m.stages[q] = memory + q * size;
        m.values = (float *)(memory + STAGES * size + sums);
        if (integrals) m.sums = memset(memory + STAGES * size, 0, sums * sizeof(double));
        if (p->discrete && !single) zero_doubles(m.stages[2], size);
        load_states(&m, states);
        if (single)
            take_single_steps(&m, p, segments);
        else
            take_steps(&m, false, p, segments);
        if (control_stopped(p->control)) status = PAUSED(error);
    }
    if (status == MSS_OK) store_states(&m, states);
    if (status == MSS_OK && integrals) add_sums(&m, integrals);
    free(memory);
    evaluator_free(&m.evaluator);
    return status;
}
