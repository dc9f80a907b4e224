#include "propagator/kick.h"

#include "base/random.h"

/* Of the usual step, in one of these. Steps that are shorter still get noise of their own. */
static size_t halvings_in(const Propagator *p, double step, size_t noises) {
    static const double MOST_NUMBERS = 1 << 24;
    double most = fmin(fmax(log2(MOST_NUMBERS / (double)noises), 2), MOST_HALVINGS);
    return (size_t)fmin(fmax(log2(p->tick / step) + 1e-9, 0), most);
}

static bool make_room_for_numbers(Kicker *k, size_t noises) {
    k->pairs = ceil_div(noises << k->halvings, 2);
    k->ahead = size_max(KICK_SLOTS / (k->blocks * k->pairs), 1);
    k->drawn = UINT64_MAX / 2;
    size_t size = ceil_div(k->ahead * k->blocks * k->pairs, KICK_SLOTS) * KICK_SLOTS * LANES;
    float *memory = k->normals[0] = (float *)new_doubles(3, size / 2);
    if (memory) k->normals[1] = memory + size, k->signs = (uint32_t *)(memory + 2 * size);
    return memory;
}

mss_status kicker_init(Kicker *k, const Propagator *p, size_t blocks, Error *error) {
    Dynamics kicks = p->dynamics;
    *k = (Kicker){0};
    if (!kicks.kicks) return MSS_OK;
    Isa isa = isa_best();
    double step = p->discrete ? 1 : p->duration / (double)p->steps;
    kicks.model = kicks.kicks;
    size_t noises = kicks.model->state_size - p->n;
    *k = (Kicker){ISA_SELECT(kick_code, isa),
                  .n = p->n,
                  .clock = noise_clock(p->dynamics.model),
                  .blocks = blocks,
                  .halvings = halvings_in(p, step, noises),
                  .discrete = p->discrete,
                  .multiplicative = kicks.multiplicative,
                  .root = sqrt(step),
                  .points = new_blocks((kicks.multiplicative ? KICK_POINTS : 1) * blocks,
                                       kicks.model->state_size),
                  .work = new_blocks(4, kicks.model->state_size)};
    if (!k->points || !k->work || !make_room_for_numbers(k, noises)) return OUT_OF_MEMORY(error);
    return evaluator_init(&k->evaluator, kicks, LANES, error);
}

void kicker_free(Kicker *k) {
    evaluator_free(&k->evaluator);
    free(k->points);
    free(k->work);
    free(k->normals[0]);
    *k = (Kicker){0};
}

static double *work_block(const Kicker *k, size_t index) {
    return k->work + index * k->evaluator.n * LANES;
}

/* out = base + the change of one point's term, if that point moves by the long block x. */
static void add_tangent(Kicker *k, size_t point, const double *x, size_t parameter,
                        const double *base, double *out) {
    const double *at = kick_point(k, point, 0);
    evaluate_tangent(&k->evaluator, at, x, base, kick_weight(k, point), out);
    if (parameter != UNFORCED)
        add_parameter_tangent(&k->evaluator, at, parameter, kick_weight(k, point), out);
}

/* No tangent moves the noise, so the ends of the long blocks stay zero. */
void kick_tangent(Kicker *k, size_t parameter, double *v) {
    size_t size = k->n * LANES;
    double *start = work_block(k, 1), *side = work_block(k, 2), *sum = work_block(k, 3);
    copy_doubles(start, v, size);
    add_tangent(k, AT_STATE, start, parameter, k->discrete ? k->work : start, v);
    if (!k->multiplicative) return;
    add_tangent(k, AT_SIGNS, start, parameter, start, side);
    add_tangent(k, AT_PLUS, side, parameter, v, sum);
    for (size_t i = 0; i < size; i++) side[i] = 2 * start[i] - side[i];
    add_tangent(k, AT_MINUS, side, parameter, sum, v);
}

/* The long block out gets the adjoint of one point, whose term has the adjoint x. */
static void pull_back(Kicker *k, size_t point, const double *x, double *parameter_sums,
                      double *out) {
    const double *at = kick_point(k, point, 0);
    evaluate_adjoint(&k->evaluator, at, x, k->work, kick_weight(k, point), out);
    zero_doubles(out + k->n * LANES, (k->evaluator.n - k->n) * LANES);
    if (parameter_sums)
        add_parameter_adjoint(&k->evaluator, at, x, kick_weight(k, point), parameter_sums);
}

void kick_adjoint(Kicker *k, double *parameter_sums, double *w) {
    size_t size = k->n * LANES;
    double *own = work_block(k, 1), *plus = work_block(k, 2), *minus = work_block(k, 3);
    pull_back(k, AT_STATE, w, parameter_sums, own);
    if (k->multiplicative) {
        pull_back(k, AT_PLUS, w, parameter_sums, plus);
        pull_back(k, AT_MINUS, w, parameter_sums, minus);
        for (size_t i = 0; i < size; i++) own[i] += plus[i] + minus[i], plus[i] -= minus[i];
        pull_back(k, AT_SIGNS, plus, parameter_sums, minus);
        for (size_t i = 0; i < size; i++) own[i] += minus[i];
    }
    for (size_t i = 0; i < size; i++) w[i] = k->discrete ? own[i] : w[i] + own[i];
}
