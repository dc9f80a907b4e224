#include "attractor/neutral/free_phases.h"

#include "attractor/neutral/null_space.h"
#include "base/linalg.h"
#include "base/memory.h"

enum { STATES = 4 };

typedef struct {
    NeutralEvaluator evaluator;
    const Propagator *p;
    NullSpace space;
    double *direction, *moved, *rate, *levels; /* each (N), and then (P) */
} Search;

/* In the units of the dynamics, where a part has one scale. `ragged` flips some signs. */
static void set_direction(const Search *s, Part part, bool ragged) {
    zero_doubles(s->direction, s->p->n);
    for (size_t k = 0; k < part.count; k++)
        s->direction[part.first + k] = unit_level(part, k) * (ragged && k % 3 == 1 ? -1 : 1);
}

/* response (N) = the derivative of f along the direction. */
static void respond(const Search *s, const double *u, double *response) {
    size_t n = s->p->n;
    double step = 10 * difference_step(s->evaluator.neutrals->attractor, u, s->direction);
    zero_doubles(response, n);
    for (int sign = -1; sign <= 1; sign += 2) {
        for (size_t i = 0; i < n; i++)
            s->moved[i] = u[i] + sign * step * s->direction[i] * unit_of(s->p->dynamics.units, i);
        symmetry_at(&s->evaluator, (Symmetry){SYMMETRY_FLOW, 0}, s->moved, s->rate);
        add_scaled(n, sign / (2 * step), s->rate, response);
    }
}

/* A part's row has its responses at some states, and then its changes of the conserved quantities.
 */
static void fill_row(Search *s, Part part, const double *states, size_t row) {
    const Neutrals *neutrals = s->evaluator.neutrals;
    size_t n = s->p->n;
    double *values = s->space.values + row * s->space.samples;
    set_direction(s, part, true);
    if (part.count > 1) respond(s, states, values);
    double ragged = norm(n, values);
    set_direction(s, part, false);
    for (size_t i = 0; i < STATES; i++) respond(s, states + 2 * i * n, values + i * n);
    s->space.sizes[row] = fmax(ragged, norm(STATES * n, values));
    for (size_t k = 0; k < neutrals->conserved_count; k++) {
        conserved_at(&s->evaluator, neutrals->conserved[k], states, s->rate, s->levels);
        double length = norm(n, s->rate) * s->p->duration;
        values[STATES * n + k] = length > 0 ? dot(n, s->rate, s->direction) / length : 0;
    }
    s->space.sizes[row] =
        fmax(s->space.sizes[row], norm(neutrals->conserved_count, values + STATES * n));
}

static mss_status search(Search *s, Neutrals *neutrals, const double *states, Error *error) {
    Dynamics dynamics = s->p->dynamics;
    size_t n = s->p->n, count = part_count(dynamics);
    TRY(neutral_evaluator_open(&s->evaluator, neutrals, error));
    TRY(null_space_init(&s->space, count, STATES * n + neutrals->conserved_count, error));
    for (size_t row = 0, first = 0; row < count; row++, first += part_at(dynamics, first).count)
        fill_row(s, part_at(dynamics, first), states, row);
    TRY(null_space_find(&s->space, FREE_PHASE_SHARE, error));
    free(neutrals->phases);
    neutrals->phases = new_doubles(s->space.nullity, n);
    if (!neutrals->phases) return OUT_OF_MEMORY(error);
    for (size_t k = 0; k < s->space.nullity; k++) {
        null_vector(&s->space, k, s->moved);
        scale_by(count, 1 / norm(count, s->moved), s->moved);
        for (size_t row = 0, first = 0; row < count;
             row++, first += part_at(dynamics, first).count) {
            Part part = part_at(dynamics, first);
            for (size_t i = 0; i < part.count; i++)
                neutrals->phases[k * n + first + i] =
                    s->moved[row] * unit_level(part, i) * unit_of(dynamics.units, first);
        }
    }
    return MSS_OK;
}

mss_status find_free_phases(Neutrals *neutrals, const double *states, size_t *count, Error *error) {
    const Propagator *p = &neutrals->attractor->propagator;
    *count = 0;
    if (part_count(p->dynamics) > MOST_LINEAR_PARTS) return MSS_OK;
    Search s = {.p = p, .direction = new_doubles(3 * p->n + p->dynamics.model->parameter_count, 1)};
    if (!s.direction) return OUT_OF_MEMORY(error);
    s.moved = s.direction + p->n, s.rate = s.moved + p->n, s.levels = s.rate + p->n;
    mss_status status = search(&s, neutrals, states, error);
    *count = s.space.nullity;
    neutral_evaluator_close(&s.evaluator);
    null_space_free(&s.space);
    free(s.direction);
    return status;
}
