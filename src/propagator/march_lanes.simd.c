/* An entry of a block has the same bytes in both precisions, so one loop serves both.
 *
 * The objectives are taken once a step. The trapezoid rule on them is exact to all orders over a
 * period, and adds up over calls. A map counts the state before each iteration. With noise a flow
 * integrates them over the stages, as kick.h asks. */
#include "propagator/march.h"

#include "base/registers.h"
#include "propagator/kick.h"
#include "propagator/lost_bits.h"

enum { STAGES = 4 };

/* A map that loses bits shows it within so many iterations. */
enum { LONGEST_WARY = 32 };

typedef struct {
    Evaluator evaluator;
    MarchBlocks own;
    Kicker kicker; /* zeros without noise */
    bool single;
    size_t blocks, n, objectives;
    double *stages[STAGES]; /* (blocks, N, LANES) each; the first is the state */
    double *sums;           /* (blocks, objectives, the lanes of a block) */
    bool samples;           /* whether the sums are wanted */
} Marcher;

static size_t lanes_of(const Marcher *m) {
    return m->single ? SINGLE_LANES : LANES;
}

/* out = base + scale f(u). A map's base is zero, and its scale 1. y2 is as for MarchBlocks, and
 * only for single precision. */
INLINE void add_rates(Marcher *m, const double *u, const double *y2, const double *base,
                      double scale, double *out) {
    for (size_t at = 0; at < m->blocks * m->n * LANES; at += m->n * LANES)
        if (m->single)
            m->own.rhs(&m->evaluator.call, (const float *)(u + at),
                       y2 ? (const float *)(y2 + at) : NULL, (const float *)(base + at), scale,
                       (float *)(out + at));
        else
            evaluate_rhs(&m->evaluator, u + at, base + at, scale, out + at);
}

INLINE void sample(Marcher *m, size_t stage, double weight) {
    for (size_t b = 0; m->samples && b < m->blocks; b++) {
        const double *u = m->stages[stage] + b * m->n * LANES;
        double *sums = m->sums + b * m->objectives * lanes_of(m);
        if (m->single)
            m->own.objectives(&m->evaluator.call, (const float *)u, weight, sums);
        else
            add_objectives(&m->evaluator, u, weight, sums);
    }
}

/* Backwards, so that it starts and ends with what the stages around it have in the cache. */
INLINE void blend(size_t count, const Vector *u, Vector *y1, const Vector *y2, const Vector *y3) {
    while (count--) y1[count] = RK4_BLEND(double, u[count], y1[count], y2[count], y3[count]);
}

INLINE void rk4_step(Marcher *m, double step) {
    double *u = m->stages[0], *y1 = m->stages[1], *y2 = m->stages[2], *y3 = m->stages[3];
    add_rates(m, u, NULL, u, step / 2, y1);
    add_rates(m, y1, NULL, u, step / 2, y2);
    add_rates(m, y2, NULL, u, step, y3);
    for (size_t q = 0; m->kicker.code && q < STAGES; q++) sample(m, q, step / (q % 3 ? 3 : 6));
    if (m->single) {
        add_rates(m, y3, y2, u, step / 6, y1);
        m->stages[0] = y1, m->stages[1] = u;
    } else {
        blend(m->blocks * m->n * PARTS, (Vector *)u, (Vector *)y1, (Vector *)y2, (Vector *)y3);
        add_rates(m, y3, NULL, y1, step / 6, u);
    }
}

INLINE void iterate(Marcher *m) {
    double *next = m->stages[1];
    add_rates(m, m->stages[0], NULL, m->stages[2], 1, next);
    m->stages[1] = m->stages[0], m->stages[0] = next;
}

static void take_steps(Marcher *m, bool discrete, size_t steps, double step) {
    if (m->own.steps[m->single]) {
        m->own.steps[m->single](&m->evaluator.call, m->blocks, steps, step, m->stages[0], m->sums);
        return;
    }
    for (; steps; steps--) {
        sample(m, 0, step);
        if (discrete)
            iterate(m);
        else
            rk4_step(m, step);
    }
}

static void take_noisy_segments(Marcher *m, const Propagator *p, size_t segments) {
    size_t each = p->discrete ? (size_t)p->duration : p->steps;
    double step = p->duration / (double)each;
    for (size_t left = segments * each; left && !control_stopped(p->control); left--) {
        double *kicked = m->stages[1];
        if (p->discrete) sample(m, 0, 1);
        m->kicker.code->kick(&m->kicker, m->stages[0], kicked);
        m->stages[1] = m->stages[0], m->stages[0] = kicked;
        if (m->own.steps[0])
            m->own.steps[0](&m->evaluator.call, m->blocks, 1, step, kicked, m->sums);
        else if (!p->discrete)
            rk4_step(m, step);
    }
}

/* Refills each variable whose last bits are zeros in most lanes, and says whether there was one. */
static bool refill_lanes(const Marcher *m) {
    enum { LAST_BITS = 15 };
    bool refilled = false;
    for (double *u = m->stages[0]; u < m->stages[0] + m->blocks * m->n * LANES; u += LANES) {
        size_t short_ones = 0;
        for (size_t l = 0; l < LANES; l++)
            short_ones += !(bits_of(u[l]) & LAST_BITS) && !is_simple(u[l]);
        for (size_t l = 0; 2 * short_ones > LANES + 2 && l < LANES; l++) {
            double before = u[l];
            u[l] = refill_bits(before);
            refilled |= u[l] != before;
        }
    }
    return refilled;
}

/* Rounding now and then puts a replica right on a point such as 0, which it could never leave. It
 * is moved a little towards its neighbour, and comes back if the point attracts. */
static void free_lanes(const Marcher *m) {
    for (double *u = m->stages[0]; u < m->stages[0] + m->blocks * m->n * LANES; u += LANES)
        for (size_t l = 0; l < LANES; l++) {
            double beside = u[(l + 1) % LANES];
            if (is_simple(u[l]) && !is_simple(beside)) u[l] += 0x1p-44 * (beside - u[l]);
        }
}

/* A map is looked at after ever more iterations, until it has shown that it keeps its bits. Returns
 * the iterations that it has taken. */
static size_t iterate_warily(Marcher *m, const Control *control, size_t steps) {
    enum { SHORTEST = 4 };
    size_t done = 0;
    for (size_t kept = 0; done < steps && kept <= LONGEST_WARY && !control_stopped(control);) {
        size_t stretch = size_min(size_max(kept, SHORTEST), steps - done);
        take_steps(m, true, stretch, 1);
        done += stretch;
        kept = refill_lanes(m) ? 0 : kept + stretch;
    }
    return done;
}

static void take_segments(Marcher *m, const Propagator *p, size_t segments) {
    enum { ENTRIES_BETWEEN_LOOKS = 4096 }; /* at whether to stop */
    size_t each = p->discrete ? (size_t)p->duration : p->steps, steps = segments * each;
    size_t stretch = ceil_div(ENTRIES_BETWEEN_LOOKS, m->n);
    double step = p->duration / (double)each;
    if (!p->discrete) sample(m, 0, -step / 2);
    bool exact = p->discrete && !m->single;
    size_t done = exact ? iterate_warily(m, p->control, steps) : 0;
    for (size_t looks = 1; done < steps && !control_stopped(p->control); done += stretch, looks++) {
        take_steps(m, p->discrete, size_min(stretch, steps - done), step);
        if (exact && looks % m->n == 0) free_lanes(m);
    }
    if (exact && steps > LONGEST_WARY) free_lanes(m);
    if (!p->discrete) sample(m, 0, step / 2);
}

static void take_segments_flushing(Marcher *m, const Propagator *p, size_t segments) {
    unsigned mode = flush_denormals();
    take_segments(m, p, segments);
    restore_denormals(mode);
}

/* WIDTH lanes of one entry, at this place among the numbers of the blocks. */
typedef float Narrow __attribute__((vector_size(sizeof(Vector) / 2)));

INLINE void put_lanes(const Marcher *m, size_t place, Vector lanes) {
    if (m->single)
        *(Narrow *)((float *)m->stages[0] + place) = __builtin_convertvector(lanes, Narrow);
    else
        store(m->stages[0] + place, lanes);
}

INLINE Vector lanes_at(const Marcher *m, size_t place) {
    if (!m->single) return load(m->stages[0] + place);
    return __builtin_convertvector(*(const Narrow *)((const float *)m->stages[0] + place), Vector);
}

/* Takes a square of WIDTH states and entries at a time, into the lanes or out of them. */
INLINE void move_states(const Marcher *m, bool into_lanes, double *states) {
    size_t n = m->n, lanes = lanes_of(m);
    for (size_t first = 0; first < m->blocks * lanes; first += WIDTH) {
        size_t start = first / lanes * n * lanes + first % lanes;
        for (size_t i = 0; i < n; i += WIDTH) {
            size_t count = size_min(n - i, WIDTH);
            double *rows = states + first * n + i;
            Mask mask = mask_of(count);
            Vector v[WIDTH];
            UNROLLED (k, WIDTH) {
                v[k] = into_lanes ? load_first(mask, rows + k * n)
                                  : lanes_at(m, start + (i + size_min(k, count - 1)) * lanes);
            }
            transpose_registers(v);
            UNROLLED (k, WIDTH) {
                if (!into_lanes)
                    store_first(mask, rows + k * n, v[k]);
                else if (k < count)
                    put_lanes(m, start + (i + k) * lanes, v[k]);
            }
        }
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
    Marcher m = {.own = p->dynamics.marching,
                 .single = single,
                 .samples = integrals,
                 .blocks = blocks,
                 .n = p->n,
                 .objectives = p->dynamics.model->objective_count};
    size_t size = stage_size(blocks * p->n * LANES), sums = blocks * m.objectives * SINGLE_LANES;
    TRY(evaluator_init(&m.evaluator, p->dynamics, LANES, error));
    double *memory = new_doubles(STAGES * size + sums, 1);
    mss_status status = memory ? kicker_init(&m.kicker, p, blocks, error) : OUT_OF_MEMORY(error);
    if (status == MSS_OK) {
        for (size_t q = 0; q < STAGES; q++) m.stages[q] = memory + q * size;
        m.sums = memset(memory + STAGES * size, 0, sums * sizeof(double));
        if (p->discrete && !single) zero_doubles(m.stages[2], size);
        move_states(&m, true, states);
        (m.kicker.code ? take_noisy_segments
         : single      ? take_segments_flushing
                       : take_segments)(&m, p, segments);
        if (control_stopped(p->control)) status = PAUSED(error);
    }
    if (status == MSS_OK) move_states(&m, false, states);
    if (status == MSS_OK && integrals) add_sums(&m, integrals);
    free(memory);
    kicker_free(&m.kicker);
    evaluator_free(&m.evaluator);
    return status;
}
