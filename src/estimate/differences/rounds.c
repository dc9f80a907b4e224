/* Which levels are open, and how the next round's work is shared among them. */
#include <math.h>

#include "estimate/differences/probes.h"
#include "estimate/differences/thresholds.h"

static double relative_cost(const Probes *probes, size_t level) {
    return probes->levels[level].steps / (double)probes->replicas->propagator.steps;
}

/* The open levels of a cohort lie from `low` up to `end`, and those above may be lost. */
typedef struct {
    size_t low, end;
} LevelRange;

static LevelRange open_span(const Probes *probes, size_t cohort) {
    const Level *levels = probes->levels + cohort * LEVELS;
    LevelRange span = {0, 0};
    while (span.low < LEVELS && levels[span.low].state == CLOSED) span.low++;
    for (span.end = span.low; span.end < LEVELS && levels[span.end].state == OPEN;) span.end++;
    return span;
}

/* ---- Failures. */

/* Beyond the usual step, a level is not worth finer steps in time. */
static mss_status review_level(Probes *probes, size_t index, Error *error) {
    Level *level = &probes->levels[index];
    size_t most = step_is_given(probes)           ? REPLICA_DOUBLINGS
                  : index % LEVELS > USUAL_LEVEL  ? 0
                  : index % LEVELS == USUAL_LEVEL ? 1
                                                  : 2;
    if (can_refine(&probes->replicas->propagator) && level->doublings < (double)most) {
        level->doublings++;
        return restart_level(probes, index, error);
    }
    size_t end = index == centre_level(probes) ? index + 1 : index - index % LEVELS + LEVELS;
    for (; index < end; index++) probes->levels[index].state = LOST;
    return MSS_OK;
}

mss_status review_failures(Probes *probes, Error *error) {
    for (size_t k = 0; k < batch_count(probes); k++) {
        size_t level = (size_t)probes->batches[k].level;
        if (probes->batches[k].failed != 0 && probes->levels[level].state == OPEN)
            TRY(review_level(probes, level, error));
    }
    return MSS_OK;
}

/* ---- Opening levels. */

/* The noise of chaos asks for larger steps, the more so if the budget cannot pay for levels that
 * turn out useless. The means of many independent variables can stand the largest. With noise,
 * small steps see too few hops to know their own error. */
static size_t first_top_level(const Design *design, const Propagator *p) {
    if (!design->chaotic) return USUAL_LEVEL;
    bool smooth = design->fineness < 1, scarce = p->costly_calls || (smooth && design->scarce);
    return size_min(USUAL_LEVEL + 1 + (scarce ? 1 + smooth : is_noisy(p->dynamics)),
                    design->highest);
}

static mss_status open_first_levels(Probes *probes, bool patient, Error *error) {
    const Propagator *p = &probes->replicas->propagator;
    bool fixed = step_is_given(probes) || is_prescribed(probes, patient);
    const Settings *s = &probes->question->config->settings;
    bool sharp = (patient ? s->verify.accuracy : s->sensitivity.accuracy) <
                 2 * CHAOS_RESOLUTION * pow(COARSENING, 4);
    probes->account->coarse = !sharp && probes->design.chaotic &&
                              probes->design.start < FROM_START && !fixed && p->tick == 0 &&
                              !p->scheme->implicit && p->modal_steps == 0 && isnan(s->time.step) &&
                              p->duration * probes->usual_rate <
                                  p->scheme->stable_step * (double)(p->steps - 1) / STABILITY_SLACK;
    size_t top = fixed ? USUAL_LEVEL : first_top_level(&probes->design, p);
    for (size_t cohort = 0; cohort < probes->design.cohorts; cohort++)
        for (size_t level = top - 1 - (fixed && probes->design.layout == ONE_AT_A_TIME);
             level <= top; level++)
            TRY(restart_level(probes, cohort * LEVELS + level, error));
    return p->costly_calls ? MSS_OK : restart_level(probes, centre_level(probes), error);
}

/* The levels spread to the side that sways the slopes most. In chaos they also go down for as long
 * as that may show roughness. */
static mss_status widen_span(Probes *probes, const Assessment *a, size_t cohort, bool adapts,
                             Error *error) {
    LevelRange span = open_span(probes, cohort);
    size_t first = cohort * LEVELS, leading = span.low, count = span.end - span.low;
    for (size_t level = span.low; level < span.end; level++)
        if (a->sway[first + level] > a->sway[first + leading]) leading = level;
    bool measured = adapts && count && a->sway[first + leading] > 0, room = count < MOST_MOVES;
    bool telling = probes->design.fineness > 0 && probes->design.layout == ONE_AT_A_TIME &&
                   span.low > USUAL_LEVEL - 2 && a->noise[first + span.low] < TELLING_NOISE;
    bool lower = leading == span.low &&
                 (!probes->design.chaotic || a->noise[first + span.low] < TELLING_NOISE);
    /* With noise a smaller step is no noisier, and serves only while the bias is the larger doubt.
     */
    if (is_noisy(probes->replicas->propagator.dynamics)) lower &= a->unmeasured > a->variance / 3;
    if (span.low > 0 && !step_is_given(probes) &&
        (count < 2 || (measured && room && (lower || telling))))
        TRY(restart_level(probes, first + span.low - 1, error));
    if (measured && room && leading + 1 == span.end && span.end <= probes->design.highest &&
        probes->levels[first + span.end].state == CLOSED)
        TRY(restart_level(probes, first + span.end, error));
    return MSS_OK;
}

/* Fixed steps slowly lose what the motion conserves, which shows as a drift of the means. */
static mss_status refine_steps(Probes *probes, const Assessment *a, Error *error) {
    const Attractor *attractor = probes->replicas->attractor;
    bool can_lose =
        attractor->propagator.tick == 0 && !probes->design.lengthened &&
        (probes->design.chaotic ? probes->design.start == FROM_START : conserves(attractor));
    bool was_coarse = probes->account->coarse != 0 && a->too_coarse;
    if (was_coarse) probes->account->coarse = 0;
    for (size_t index = 0; index <= centre_level(probes); index++) {
        Level *level = &probes->levels[index];
        bool drifts = ((can_lose && a->drifting[index]) || a->inexact[index]) &&
                      level->doublings < REPLICA_DOUBLINGS;
        if (level->state != OPEN || !(drifts || (was_coarse && index < centre_level(probes))))
            continue;
        level->doublings += drifts;
        TRY(restart_level(probes, index, error));
    }
    return MSS_OK;
}

/* ---- Sharing out the work. A set is one batch at each place of a level. */

/* The first batch of a level's set with this number; SIZE_MAX if there are fewer. */
static size_t find_set(const Probes *probes, size_t level, size_t number) {
    for (size_t k = 0; k < batch_count(probes); k++)
        if (probes->batches[k].level == (double)level && probes->batches[k].place == 0 && !number--)
            return k;
    return SIZE_MAX;
}

/* Has the set count for so many segments more, or for its whole life if that is prescribed. */
static mss_status extend_set(Probes *probes, size_t level, size_t number, size_t segments) {
    size_t first = find_set(probes, level, number);
    if (first == SIZE_MAX) TRY(add_batches(probes, level, &first));
    for (Batch *batch = probes->batches + first;
         batch < probes->batches + first + set_size(probes, level); batch++) {
        double target =
            probes->design.life
                ? batch->settling + (double)probes->design.life
                : fmax(batch->target, batch->settling) +
                      (double)(ceil_div(segments, probes->design.stride) * probes->design.stride);
        probes->account->spent += (target - batch->target) * batch_cost(probes, batch);
        batch->target = target;
    }
    return MSS_OK;
}

static double level_work(const Probes *probes, size_t level) {
    double work = 0;
    for (const Batch *batch = probes->batches; batch < probes->batches + batch_count(probes);
         batch++)
        if (batch->level == (double)level)
            work += fmax(batch->target - batch->settling, 0) * (has_twins(probes) ? 1.5 : 1);
    return work * relative_cost(probes, level);
}

bool has_new_level(const Probes *probes) {
    for (size_t level = 0; level <= centre_level(probes); level++)
        if (probes->levels[level].state == OPEN && level_work(probes, level) == 0) return true;
    return false;
}

static mss_status plan_prescribed(Probes *probes) {
    size_t top = ceil_div(probes->question->config->settings.verify.trajectories,
                          probes->design.width * probes->design.rows);
    for (size_t level = 0; level <= centre_level(probes); level++) {
        if (probes->levels[level].state != OPEN) continue;
        bool highest = level < centre_level(probes) &&
                       level % LEVELS + 1 == open_span(probes, level / LEVELS).end;
        for (size_t set = 0;
             set < (highest ? top : ceil_div(top, level == centre_level(probes) ? 4 : 2)); set++)
            TRY(extend_set(probes, level, set, 0));
    }
    return MSS_OK;
}

/* The noise is least where each level's work goes as the root of its need. Its bias can only be
 * measured against the levels beside it. A fine structure shows only at all the smaller steps,
 * whose noise is too large for that in a plain run. */
static double level_claim(const Probes *probes, const Assessment *a, size_t level) {
    double beside = fmax(level % LEVELS ? a->needs[level - 1] : 0,
                         (level + 1) % LEVELS ? a->needs[level + 1] : 0);
    double doubt = a->variance > 0 ? a->unmeasured / a->variance : 0;
    double structure = probes->account->spent > probes->design.budget ? probes->design.fineness : 0;
    double claim = fmax(sqrt(a->needs[level]), NEIGHBOUR_SHARE * doubt * sqrt(beside));
    return (level + 1) % LEVELS ? fmax(claim, structure * doubt * level_claim(probes, a, level + 1))
                                : claim;
}

static void find_shortfalls(const Probes *probes, const Assessment *a, double round,
                            double *shortfalls) {
    size_t centre = centre_level(probes);
    double roots = 0, work = round, shares = 0;
    for (size_t level = 0; level <= centre; level++) {
        roots += level < centre && probes->levels[level].state == OPEN
                     ? level_claim(probes, a, level)
                     : 0;
        work += probes->levels[level].state == OPEN ? level_work(probes, level) : 0;
    }
    for (size_t level = 0; level <= centre; level++) {
        double share = fmax(roots > 0 && level < centre ? level_claim(probes, a, level) / roots : 1,
                            LEAST_LEVEL_SHARE / (double)probes->design.cohorts);
        /* With common noise, a short run may seem precise because no pair has parted yet. */
        if (is_noisy(probes->replicas->propagator.dynamics) && level % LEVELS == USUAL_LEVEL + 1)
            share = fmax(share, LEAST_PAIRED_SHARE / (double)probes->design.cohorts);
        if (step_is_given(probes)) share = level % LEVELS == USUAL_LEVEL ? 2 : 1;
        shortfalls[level] = level < centre && probes->levels[level].state == OPEN ? share : 0;
        shares += shortfalls[level];
    }
    for (size_t level = 0; level <= centre; level++) {
        double share =
            level == centre ? CENTRE_SHARE : shortfalls[level] / shares * (1 - CENTRE_SHARE);
        shortfalls[level] = probes->levels[level].state == OPEN
                                ? share * work - level_work(probes, level)
                                : -INFINITY;
    }
}

static bool has_room(const Probes *probes, size_t more) {
    size_t count = batch_count(probes) + more;
    return count <= size_max((size_t)4 * MOST_TASKS, 8 * probes->design.rows) &&
           (double)(3 * count * batch_bytes(probes)) < probes->question->resources.memory;
}

/* More sets give more cores something to do, but each must settle. Without chaos they would only
 * repeat each other. */
static mss_status share_round(Probes *probes, double round, double *shortfalls, size_t *used) {
    const Design *design = &probes->design;
    double settles = 3.0 * (copies_batches(design) ? LEAST_SETTLING : (double)design->settling);
    double least = design->stride > 1 ? (double)design->stride
                                      : fmax(settles, CHUNK_SECONDS / design->seconds),
           end = probes->account->spent + round;
    size_t tasks = 2;
    while (tasks < MOST_TASKS && 2 * (double)tasks * least <= round) tasks *= 2;
    tasks = size_max(tasks, 2 * design->rows);
    for (size_t given = 0; design->life ? probes->account->spent < end : given < tasks;) {
        size_t level = 0;
        for (size_t k = 0; k <= centre_level(probes); k++)
            if (shortfalls[k] > shortfalls[level]) level = k;
        size_t places = set_size(probes, level);
        bool grows =
            design->chaotic &&
            (design->life || tasks <= 2 * design->rows || round >= settles * (double)tasks) &&
            has_room(probes, places);
        while (design->life && find_set(probes, level, used[level]) != SIZE_MAX) used[level]++;
        if (isinf(shortfalls[level]) || (design->life && !grows)) return MSS_OK;
        if (!grows && find_set(probes, level, used[level]) == SIZE_MAX) used[level] = 0;
        double before = probes->account->spent;
        double cost =
            relative_cost(probes, level) * (takes_finer_steps(probes, level, places - 1) ? 2 : 1);
        TRY(extend_set(probes, level, used[level]++, (size_t)ceil(round / (double)tasks / cost)));
        shortfalls[level] -= probes->account->spent - before;
        given += places;
    }
    return MSS_OK;
}

static mss_status plan_further(Probes *probes, const Assessment *a, double round, Error *error) {
    double *shortfalls = new_doubles(centre_level(probes) + 1, 1);
    size_t *used = new_array(centre_level(probes) + 1, sizeof *used);
    mss_status status = shortfalls && used ? MSS_OK : OUT_OF_MEMORY(error);
    if (status == MSS_OK) find_shortfalls(probes, a, round, shortfalls);
    if (status == MSS_OK) status = share_round(probes, round, shortfalls, used);
    free(shortfalls);
    free(used);
    return status;
}

/* A level that is new gets enough to show what it is worth. */
static mss_status plan_new_levels(Probes *probes, double round) {
    enum { MOST_PARTS = MOST_TASKS / 4 };
    const Design *design = &probes->design;
    double batches = (has_twins(probes) ? 12.0 : 4.0) * (double)(design->cohorts * design->rows);
    double first = fmin((double)design->settling,
                        design->lengthened ? INFINITY : design->budget / 4 / batches);
    size_t segments =
        (size_t)fmax(fmax(first, (double)size_max(BINS, 4 * design->first_bin / design->stride)),
                     fmax(round, design->usual_budget / 100) / batches);
    /* In a large round it comes in several sets, or all other cores would wait for it. */
    double task = fmax(fmax(round / MOST_TASKS, 3.0 * (double)design->settling),
                       (double)segments / MOST_PARTS);
    task = fmax(task, 4 * CHUNK_SECONDS / design->seconds);
    size_t parts = design->chaotic && !design->life ? (size_t)fmax((double)segments / task, 1) : 1;
    if (!has_room(probes, 2 * design->rows * parts)) parts = 1;
    for (size_t level = 0; level <= centre_level(probes); level++) {
        bool is_new = probes->levels[level].state == OPEN && level_work(probes, level) == 0;
        for (size_t set = 0; is_new && set < parts; set++)
            TRY(extend_set(probes, level, set, segments / parts));
    }
    return MSS_OK;
}

mss_status plan_round(Probes *probes, const Assessment *a, double needed, bool patient,
                      bool *planned, Error *error) {
    double spent = probes->account->spent, left = probes->design.budget - spent,
           round = fmax(GROWTH * spent, fmin(spent, FAR_SHARE * needed));
    bool prescribed = is_prescribed(probes, patient), was_coarse = probes->account->coarse != 0;
    if (a) TRY(refine_steps(probes, a, error));
    if (was_coarse && probes->account->coarse == 0) round = spent;
    if (left > 0 && left < 1.5 * round) round = left;
    if (!a) TRY(open_first_levels(probes, patient, error));
    for (size_t cohort = 0; a && cohort < probes->design.cohorts; cohort++)
        TRY(widen_span(probes, a, cohort, !prescribed && (a->whole || left > 0), error));
    TRY(prescribed ? plan_prescribed(probes) : plan_new_levels(probes, round));
    round -= probes->account->spent - spent;
    if (a && a->whole && !prescribed && round > 0) TRY(plan_further(probes, a, round, error));
    *planned = probes->account->spent > spent;
    return MSS_OK;
}
