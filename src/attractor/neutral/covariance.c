#include "attractor/neutral/covariance.h"

#include "attractor/neutral/frames.h"
#include "base/linalg.h"
#include "base/memory.h"
#include "base/random.h"

enum { COUNT = SAMPLE_COUNT };

mss_status testbed_init(Testbed *bed, const Neutrals *neutrals, const Propagator *p, size_t count,
                        const double *states, Error *error) {
    *bed = (Testbed){p, new_doubles(COUNT, p->n), neutrals, NULL};
    if (!bed->states) return OUT_OF_MEMORY(error);
    for (size_t i = 0; i < COUNT; i++)
        copy_doubles(bed->states + i * p->n, states + i % count * p->n, p->n);
    return MSS_OK;
}

void testbed_free(Testbed *bed) {
    linearised_drop(bed->group);
    free(bed->states);
    *bed = (Testbed){0};
}

/* Where f differs most from what it is at the end of the horizon. rates is (2, N). */
static void move_to_strongest(const NeutralEvaluator *evaluator, double from, double length,
                              double end, double *u, double *rates) {
    enum { LOOKS_PER_SEGMENT = 4, MOST_LOOKS = 4096 };
    const Propagator *p = &evaluator->neutrals->attractor->propagator;
    size_t looks = (size_t)fmin(LOOKS_PER_SEGMENT * length / p->duration + 1, MOST_LOOKS);
    double *time = u + p->n - 1, best = from, strongest = -1;
    *time = end;
    symmetry_at(evaluator, (Symmetry){SYMMETRY_FLOW, 0}, u, rates);
    for (size_t k = 0; k < looks; k++) {
        *time = from + length * (double)k / (double)looks;
        if (p->discrete) *time = round(*time);
        symmetry_at(evaluator, (Symmetry){SYMMETRY_FLOW, 0}, u, rates + p->n);
        double strength = distance(p->n, rates, rates + p->n);
        if (strength > strongest) strongest = strength, best = *time;
    }
    *time = best;
}

mss_status testbed_visit(Testbed *bed, TimeSpan span, Error *error) {
    const Attractor *attractor = bed->neutrals->attractor;
    size_t n = bed->p->n;
    if (!bed->p->dynamics.model->timed) return MSS_OK;
    double end = attractor->state[n - 1] + attractor->horizon,
           from = (span == SINCE_THE_START ? attractor->initial : attractor->state)[n - 1];
    double *rates = new_doubles(2, n), length = (end - from) / COUNT;
    if (!rates) return OUT_OF_MEMORY(error);
    linearised_drop(bed->group);
    bed->group = NULL;
    NeutralEvaluator evaluator;
    mss_status status = neutral_evaluator_open(&evaluator, bed->neutrals, error);
    for (size_t i = 0; status == MSS_OK && i < COUNT; i++)
        move_to_strongest(&evaluator, from + (double)i * length, length, end, bed->states + i * n,
                          rates);
    neutral_evaluator_close(&evaluator);
    free(rates);
    return status;
}

/* neutral_evaluator_close is safe after a failure. */
static mss_status prepare(Testbed *bed, NeutralEvaluator *evaluator, Error *error) {
    TRY(neutral_evaluator_open(evaluator, bed->neutrals, error));
    if (bed->group) return MSS_OK;
    return bed->p->type->linearise(bed->p, COUNT, bed->states, RECOMPUTE_INTERIORS, NULL,
                                   &bed->group, error);
}

/* memory is (2, COUNT, N). */
static mss_status measure_symmetry(const Testbed *bed, const NeutralEvaluator *evaluator,
                                   Symmetry symmetry, double *memory, SymmetryTest *test,
                                   Error *error) {
    size_t n = bed->p->n, size = COUNT * n;
    double *carried = memory, *arrived = memory + size;
    for (size_t i = 0; i < COUNT; i++) {
        symmetry_at(evaluator, symmetry, bed->states + i * n, carried + i * n);
        symmetry_at(evaluator, symmetry, bed->group->ends + i * n, arrived + i * n);
    }
    TRY(bed->p->type->tangent(bed->group, 1, carried, NULL, error));
    double length = norm(size, arrived), unclocked = 0;
    for (size_t i = 0; i < COUNT; i++)
        unclocked += pow(norm(unclocked_size(bed->p), arrived + i * n), 2);
    /* Clocks always keep pace, and must not hide that the others do not. */
    double defect = distance(size, carried, arrived) / fmax(sqrt(unclocked), 0.01 * length);
    Frames frames = {0};
    mss_status status = frames_at_ends(bed->neutrals, bed->group, NULL, &frames, error);
    for (size_t i = 0; status == MSS_OK && i < COUNT; i++)
        frame_project(&frames.at[i], 1, arrived + i * n);
    frames_free(&frames);
    *test = (SymmetryTest){defect, length / sqrt(COUNT), norm(size, arrived) / length};
    return status;
}

mss_status test_symmetry(Testbed *bed, Symmetry symmetry, SymmetryTest *test, Error *error) {
    double *memory = new_doubles(2 * (size_t)COUNT, bed->p->n);
    if (!memory) return OUT_OF_MEMORY(error);
    NeutralEvaluator evaluator;
    mss_status status = prepare(bed, &evaluator, error);
    if (status == MSS_OK) status = measure_symmetry(bed, &evaluator, symmetry, memory, test, error);
    neutral_evaluator_close(&evaluator);
    free(memory);
    return status;
}

/* For each segment, the gradient and a random vector of its length go back together. */
typedef struct {
    double *vectors, *sums;    /* (COUNT, 2, N) and (COUNT, 2, P) */
    double *gradient, *levels; /* (N) and (P) */
} Pair;

static mss_status carry_back(const Testbed *bed, const NeutralEvaluator *evaluator,
                             ConservedQuantity held, Pair pair, Error *error) {
    size_t n = bed->p->n, count = bed->p->dynamics.model->parameter_count;
    TRY(random_probes(0, 2 * (size_t)COUNT * n, pair.vectors, error));
    for (size_t i = 0; i < COUNT; i++) {
        double *gradient = pair.vectors + 2 * i * n, *random = gradient + n;
        conserved_at(evaluator, held, bed->group->ends + i * n, gradient, pair.levels);
        add_scaled(count, -1, pair.levels, pair.sums + 2 * i * count);
        scale_by(n, norm(n, gradient) / norm(n, random), random);
    }
    return bed->p->type->adjoint(bed->group, 2, pair.vectors, (AdjointSources){NULL, pair.sums},
                                 error);
}

static double compare_with_starts(const Testbed *bed, const NeutralEvaluator *evaluator,
                                  ConservedQuantity held, Pair pair, double *changes) {
    size_t n = bed->p->n, count = bed->p->dynamics.model->parameter_count;
    double gap = 0, length = 0;
    for (size_t i = 0; i < COUNT; i++) {
        conserved_at(evaluator, held, bed->states + i * n, pair.gradient, pair.levels);
        add_scaled(count, 1, pair.levels, pair.sums + 2 * i * count);
        gap += squared_distance(n, pair.vectors + 2 * i * n, pair.gradient);
        length += dot(n, pair.gradient, pair.gradient);
    }
    for (size_t p = 0; p < count; p++) {
        double squares[2] = {0, 0};
        for (size_t row = 0; row < 2 * (size_t)COUNT; row++)
            squares[row % 2] += pow(pair.sums[row * count + p], 2);
        /* A parameter that does next to nothing, as at rest, leaves only the noise of its level. */
        double value = bed->p->dynamics.parameters[p],
               floor = held.kind == CONSERVED_CLOCK ? 0 : 1e-6 * length / fmax(value * value, 1);
        changes[p] = squares[0] > 0 ? sqrt(squares[0] / (squares[1] + floor)) : 0;
    }
    return gap == 0 ? 0 : sqrt(gap / length);
}

mss_status test_conserved(Testbed *bed, ConservedQuantity held, double *defect, double *changes,
                          Error *error) {
    size_t n = bed->p->n, count = bed->p->dynamics.model->parameter_count, rows = 2 * (size_t)COUNT;
    double *memory = new_zeros(rows + 1, n + count);
    if (!memory) return OUT_OF_MEMORY(error);
    Pair pair = {memory, memory + (rows + 1) * n, memory + rows * n,
                 memory + (rows + 1) * n + rows * count};
    NeutralEvaluator evaluator;
    mss_status status = prepare(bed, &evaluator, error);
    if (status == MSS_OK) status = carry_back(bed, &evaluator, held, pair, error);
    if (status == MSS_OK) *defect = compare_with_starts(bed, &evaluator, held, pair, changes);
    neutral_evaluator_close(&evaluator);
    free(memory);
    return status;
}
