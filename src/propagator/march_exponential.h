/* The scheme ETDRK4 of Cox and Matthews (2002), for u' = L u + N(u) with a complex number L for
 * each mode. It is RK4 where L is 0. The objectives are integrated as in march_lanes.simd.c.
 *
 * This is included once for each precision, with REAL as the type of a number and PART as that of a
 * register. */
#include <complex.h>

#include "base/registers.h"
#include "model/evaluator.h"
#include "propagator/march.h"

enum {
    IS_SINGLE = _Generic((REAL)0, float : 1, default : 0),
    REPLICAS = IS_SINGLE ? SINGLE_LANES : LANES
};

/* What multiplies the state in half a step, and a rate; then the state in a whole step, less 1 so
 * that a slow decay keeps its digits, and the first, the two middle and the last rates. */
enum { HALF_DECAY, HALF_WEIGHT, CHANGE, FIRST_WEIGHT, MIDDLE_WEIGHT, LAST_WEIGHT, FACTORS };

typedef struct {
    PART re, im;
} Amplitude;

typedef struct {
    Evaluator evaluator;
    MarchBlocks own;
    const Fourier *fourier;
    size_t fields;
    bool turns;                  /* some L is not real */
    REAL (*factors)[FACTORS][2]; /* (fields, modes) */
    PART *state, *stage, *third; /* (fields, 2, modes, PARTS); the last is the start of a stage */
    PART *next, *rates;          /* the objectives follow the rates */
} ModalMarcher;

/* phi[k] is the sum of z^j / (j + k)!. */
static void find_phi(double complex z, double complex phi[4]) {
    enum { TERMS = 18 };
    static const double RECIPROCAL_FACTORIALS[] = {1, 1, 0.5};
    if (fabs(creal(z)) + fabs(cimag(z)) > 1) {
        phi[0] = cexp(z);
        for (size_t k = 0; k < 3; k++) phi[k + 1] = (phi[k] - RECIPROCAL_FACTORIALS[k]) / z;
        return;
    }
    phi[3] = 1;
    for (int j = TERMS; j > 3; j--) phi[3] = 1 + phi[3] * z * (1.0 / j);
    phi[3] /= 6;
    for (size_t k = 3; k-- > 0;) phi[k] = RECIPROCAL_FACTORIALS[k] + z * phi[k + 1];
}

/* `linear` has room for the model's factors. */
static void find_factors(ModalMarcher *m, double step, double *linear) {
    size_t modes = m->fourier->mode_count;
    m->own.modal.linear(&m->evaluator.call, NULL, linear);
    for (size_t k = 0; k < m->fields * modes; k++) {
        const double *own = linear + k / modes * modes + k;
        double complex z = step * (*own + I * own[(2 * m->fields + 1) * modes]), half[4], phi[4];
        find_phi(z / 2, half);
        find_phi(z, phi);
        const double complex factors[FACTORS] = {half[0],
                                                 step / 2 * half[1],
                                                 z * phi[1],
                                                 step * (phi[1] - 3 * phi[2] + 4 * phi[3]),
                                                 step * (2 * phi[2] - 4 * phi[3]),
                                                 step * (4 * phi[3] - phi[2])};
        for (size_t j = 0; j < FACTORS; j++)
            m->factors[k][j][0] = (REAL)creal(factors[j]),
            m->factors[k][j][1] = (REAL)cimag(factors[j]);
        m->turns |= cimag(z) != 0;
    }
}

/* One amplitude of each array. */
typedef struct {
    size_t re, im;
    const REAL (*factors)[2];
    bool turns;
} ModeEntry;

INLINE Amplitude get(ModeEntry e, const PART *array) {
    return (Amplitude){array[e.re], array[e.im]};
}

INLINE void put(ModeEntry e, PART *array, Amplitude a) {
    array[e.re] = a.re, array[e.im] = a.im;
}

/* sum + multiple * factor * a */
INLINE Amplitude plus_times(ModeEntry e, Amplitude sum, REAL multiple, size_t factor, Amplitude a) {
    REAL re = multiple * e.factors[factor][0], im = multiple * e.factors[factor][1];
    if (e.turns) sum.re -= im * a.im, sum.im += im * a.re;
    return (Amplitude){sum.re + re * a.re, sum.im + re * a.im};
}

INLINE void use_rate(const ModalMarcher *m, size_t stage, ModeEntry e) {
    const Amplitude zero = {{0}, {0}}, rate = get(e, m->rates);
    if (stage == 3) {
        put(e, m->state, plus_times(e, get(e, m->next), 1, LAST_WEIGHT, rate));
        return;
    }
    Amplitude start = get(e, stage == 2 ? m->third : m->state), ahead = start;
    if (stage < 2) ahead = plus_times(e, zero, 1, HALF_DECAY, start);
    ahead = plus_times(e, ahead, stage == 2 ? 2 : 1, HALF_WEIGHT, rate);
    put(e, m->stage, ahead);
    Amplitude next = stage ? get(e, m->next) : plus_times(e, start, 1, CHANGE, start);
    put(e, m->next, plus_times(e, next, 1, stage ? MIDDLE_WEIGHT : FIRST_WEIGHT, rate));
    if (stage == 0)
        put(e, m->third,
            plus_times(e, plus_times(e, zero, 1, HALF_DECAY, ahead), -1, HALF_WEIGHT, rate));
}

INLINE void use_rates(ModalMarcher m, size_t stage, bool turns) {
    size_t modes = m.fourier->mode_count;
    for (size_t f = 0; f < m.fields; f++)
        for (size_t k = f * modes; k < (f + 1) * modes; k++)
            UNROLLED (part, PARTS) {
                size_t at = (f * modes + k) * PARTS + part;
                use_rate(&m, stage, (ModeEntry){at, at + modes * PARTS, m.factors[k], turns});
            }
}

/* The rates at the state. integrals, unless it is NULL, gains weight times the objectives. */
static void start_step(const ModalMarcher *m, double weight, double *integrals) {
    size_t count = m->evaluator.call.model->objective_count;
    m->own.modal.rates[IS_SINGLE](&m->evaluator.call, integrals != NULL, m->state, m->rates);
    const REAL *values = (REAL *)(m->rates + m->fields * 2 * m->fourier->mode_count * PARTS);
    for (size_t j = 0; integrals && j < count; j++)
        for (size_t r = 0; r < REPLICAS; r++)
            integrals[r * count + j] += weight * values[j * REPLICAS + r];
}

static void take_steps(const ModalMarcher *m, const Control *control, size_t steps, double step,
                       double *integrals) {
    unsigned mode = flush_denormals();
    for (size_t done = 0; done < steps && !control_stopped(control); done++) {
        start_step(m, done ? step : step / 2, integrals);
        UNROLLED (stage, 4) {
            if (stage) m->own.modal.rates[IS_SINGLE](&m->evaluator.call, false, m->stage, m->rates);
            if (m->turns)
                use_rates(*m, stage, true);
            else
                use_rates(*m, stage, false);
        }
    }
    if (integrals) start_step(m, step / 2, integrals);
    restore_denormals(mode);
}

/* `values` has room for a field, and then for the work of a transform. */
static void move_states(const ModalMarcher *m, bool back, double *states, REAL *values) {
    const Fourier *fourier = m->fourier;
    size_t size = fourier->size, n = m->evaluator.n;
    for (size_t f = 0; f < m->fields; f++, states += size) {
        PART *own = m->state + f * 2 * fourier->mode_count * PARTS;
        for (size_t k = 0; !back && k < size * REPLICAS; k++)
            values[k] = (REAL)states[k % REPLICAS * n + k / REPLICAS];
        fourier_transform(fourier, IS_SINGLE ? SINGLE_BLOCK : DOUBLE_BLOCK, back,
                          back ? (void *)own : values, back ? (void *)values : own,
                          values + size * REPLICAS);
        for (size_t k = 0; back && k < size * REPLICAS; k++)
            states[k % REPLICAS * n + k / REPLICAS] = values[k];
    }
}

static mss_status march_modes(const Propagator *p, size_t steps, double step, double *states,
                              double *integrals, Error *error) {
    enum { ARRAYS = 5 };
    const mss_model *model = p->dynamics.model;
    const Constants *constants = model->data;
    ModalMarcher m = {.own = p->dynamics.marching,
                      constants->transforms[p->dynamics.marching.modal.transform],
                      model->grid_fields};
    TRY(evaluator_init(&m.evaluator, p->dynamics, LANES, error));
    size_t modes = m.fields * m.fourier->mode_count, size = 2 * modes * PARTS;
    m.factors = new_array(modes, sizeof *m.factors);
    m.state = (PART *)new_doubles(ARRAYS * 2 * modes + model->objective_count, LANES);
    double *values = new_doubles(m.fourier->size * LANES + m.fourier->work_sizes[DOUBLE_BLOCK], 1);
    mss_status status = m.factors && m.state && values ? MSS_OK : OUT_OF_MEMORY(error);
    if (status == MSS_OK) {
        m.stage = m.state + size, m.third = m.stage + size, m.next = m.third + size;
        m.rates = m.next + size;
        find_factors(&m, step, (double *)m.stage);
        move_states(&m, false, states, (REAL *)values);
        take_steps(&m, p->control, steps, step, integrals);
        if (control_stopped(p->control)) status = PAUSED(error);
    }
    if (status == MSS_OK) move_states(&m, true, states, (REAL *)values);
    free(values);
    free(m.state);
    free(m.factors);
    evaluator_free(&m.evaluator);
    return status;
}
