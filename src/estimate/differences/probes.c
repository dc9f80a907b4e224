#include "estimate/differences/probes.h"

#include <math.h>

#include "attractor/rest.h"
#include "attractor/steps.h"
#include "base/linalg.h"
#include "estimate/centres.h"
#include "estimate/differences/thresholds.h"
#include "estimate/differences/usual_steps.h"

enum { COPY_STREAMS = 1 << 30 }; /* of random numbers, beyond those of the first states */

#define FIELDS(type) (sizeof(type) / sizeof(double))

static size_t objective_count(const Probes *probes) {
    return probes->replicas->propagator.dynamics.model->objective_count;
}

size_t batch_states(const Probes *probes) {
    return probes->design.width * probes->replicas->propagator.n;
}

size_t batch_sums(const Probes *probes) {
    return BINS * probes->design.width * objective_count(probes);
}

size_t batch_traces(const Probes *probes) {
    return BINS * bin_traces(probes) + probes->question->selection->averages->count;
}

size_t batch_bytes(const Probes *probes) {
    return sizeof(double) * (batch_states(probes) + batch_sums(probes) + batch_traces(probes));
}

size_t bin_length(const Probes *probes, size_t counted) {
    size_t length = probes->design.first_bin;
    while (counted > BINS * length) length *= 2;
    return length;
}

/* ---- Opening. */

static mss_status find_floors(const Probes *probes, Error *error) {
    const Replicas *replicas = probes->replicas;
    Propagator p = replicas->propagator;
    double *parameters;
    mss_status status = centred_parameters(replicas, probes->question->selection->averages, 1,
                                           replicas->samples, &parameters, error);
    p.dynamics.parameters = parameters;
    if (status == MSS_OK) status = objective_floors(replicas->attractor, &p, probes->floors, error);
    free(parameters);
    return status;
}

static bool is_sound(const Probes *probes) {
    static const size_t LONGEST = (size_t)1 << 52;
    bool sound = isfinite(probes->account->spent);
    for (const Level *level = probes->levels; level <= probes->levels + centre_level(probes);
         level++)
        sound &= is_count(level->state, LOST) && is_count(level->steps, MAX_STEPS) &&
                 is_count(level->doublings, REPLICA_DOUBLINGS) &&
                 (level->state != OPEN || level->steps > 0);
    for (const Batch *batch = probes->batches;
         sound && batch < probes->batches + batch_count(probes); batch++) {
        sound = is_count(batch->level, centre_level(probes)) &&
                is_count(batch->settling, LONGEST) && is_count(batch->age, LONGEST) &&
                is_count(batch->target, LONGEST);
        size_t places = sound ? set_size(probes, (size_t)batch->level) : 1;
        sound = sound && is_count(batch->place, places - 1) &&
                batch - (size_t)batch->place + places <= probes->batches + batch_count(probes);
    }
    return sound;
}

static mss_status declare_probes(Probes *probes, Record *record, const char *group, Error *error) {
    const Design *d = &probes->design;
    size_t moves = d->cohorts * d->rows * probes->question->selection->parameter_count;
    Work *work = &probes->work;
    *work = work_open(
        record, group,
        SIGNATURE((double)d->first_bin, (double)d->rows, (double)d->width, d->precision, d->start,
                  (double)d->settling, (double)d->highest,
                  d->life ? (double)probes->question->config->settings.verify.trajectories : 0,
                  dot_in_order(moves, d->moves, d->moves), (double)d->group),
        error);
    probes->account = (Account *)work_numbers(work, "account", SHAPE(FIELDS(Account)));
    probes->levels =
        (Level *)work_numbers(work, "levels", SHAPE(centre_level(probes) + 1, FIELDS(Level)));
    TRY(work->status);
    if (!is_count(probes->account->batches, SIZE_MAX)) return work_damaged(work, "account");
    size_t count = batch_count(probes);
    probes->batches = (Batch *)work_numbers(work, "batches", SHAPE(count, FIELDS(Batch)));
    probes->states = work_numbers(work, "states", SHAPE(count, batch_states(probes)));
    probes->sums = work_numbers(work, "sums", SHAPE(count, batch_sums(probes)));
    probes->traces = work_numbers(work, "traces", SHAPE(count, batch_traces(probes)));
    TRY(work->status);
    return is_sound(probes) ? MSS_OK : work_damaged(work, "batches");
}

/* Trajectories that are longer than the user now asks for answer another question. */
static bool outlives_design(const Probes *probes) {
    for (size_t k = 0; probes->design.life && k < batch_count(probes); k++)
        if (probes->batches[k].target > probes->batches[k].settling + (double)probes->design.life)
            return true;
    return false;
}

mss_status probes_open(Probes *probes, Record *record, const char *group, Error *error) {
    const Replicas *replicas = probes->replicas;
    const Propagator *p = &replicas->propagator;
    probes->last_pause = clock_seconds();
    Watch all;
    watch_variables(p, &all);
    probes->watch.count = 0;
    for (const Watched *part = all.all; part < all.all + all.count; part++)
        if (part->count > 1 || !is_phase(replicas->attractor, part->first))
            probes->watch.all[probes->watch.count++] = *part;
    probes->floors = new_zeros(objective_count(probes), 1);
    if (!probes->floors) return OUT_OF_MEMORY(error);
    TRY(declare_probes(probes, record, group, error));
    if (outlives_design(probes)) {
        work_discard(&probes->work);
        TRY(declare_probes(probes, record, group, error));
    }
    if (replicas->attractor->steady) TRY(find_floors(probes, error));
    if (!p->can.evaluate_rhs) return MSS_OK;
    double speeds[BATCH_SIZE];
    TRY(batch_speeds(&replicas->attractor->propagator, replicas->samples, speeds, error));
    probes->usual_speed = max_abs(BATCH_SIZE, speeds);
    return !can_refine(p) ? MSS_OK
                          : p->type->fastest_rate(p, BATCH_SIZE, replicas->samples,
                                                  &probes->usual_rate, error);
}

void probes_free(Probes *probes) {
    design_free(&probes->design);
    free(probes->floors);
    *probes = (Probes){0};
}

/* ---- Levels and their batches. */

/* The steps in a segment where that rate has become `rate`; those of p if they still serve. */
static size_t steps_for_rate(const Propagator *p, double usual_rate, double rate) {
    double step = p->duration / (double)p->steps;
    /* The factors by which stability and accuracy ask for more steps. */
    double stable = step * rate / p->scheme->stable_step,
           accurate = step * rate / fmax(step * usual_rate, MOST_DECAY_IN_A_STEP);
    if (stable <= STABILITY_SLACK && accurate <= pow(MISMATCH_SLACK, 1 / p->scheme->order))
        return p->steps;
    double factor = fmin(fmax(fmax(stable, accurate), 1), 1 << REPLICA_DOUBLINGS);
    return (size_t)fmin(ceil(factor * (double)p->steps), MAX_STEPS);
}

/* The usual steps were chosen at the run's own parameters, and may not serve at the moved ones. */
static mss_status fit_steps(const Probes *probes, size_t level, double *parameters, size_t *steps,
                            Error *error) {
    Propagator p = probes->replicas->propagator;
    if (probes->account->coarse != 0 && level != centre_level(probes))
        p.steps = size_max((size_t)ceil((double)p.steps / COARSENING), MIN_STEPS);
    *steps = p.steps;
    p.dynamics.parameters = parameters;
    for (size_t place = 0; can_refine(&p) && place < place_count(probes, level); place++) {
        double rate;
        parameters_at(probes, level, place, parameters);
        TRY(p.type->fastest_rate(&p, BATCH_SIZE, probes->replicas->samples, &rate, error));
        if (isfinite(rate)) *steps = size_max(*steps, steps_for_rate(&p, probes->usual_rate, rate));
    }
    return MSS_OK;
}

mss_status restart_level(Probes *probes, size_t level, Error *error) {
    double *parameters =
        new_doubles(probes->replicas->propagator.dynamics.model->parameter_count, 1);
    size_t steps = 0;
    mss_status status =
        parameters ? fit_steps(probes, level, parameters, &steps, error) : OUT_OF_MEMORY(error);
    free(parameters);
    TRY(status);
    /* With noise the steps are refined for their bias, which a new level shares. */
    for (size_t k = level - level % LEVELS;
         has_twins(probes) && k < size_min(level - level % LEVELS + LEVELS, centre_level(probes));
         k++)
        if (probes->levels[level].state == CLOSED && probes->levels[k].state == OPEN)
            probes->levels[level].doublings =
                fmax(probes->levels[level].doublings, probes->levels[k].doublings);
    probes->levels[level].state = OPEN;
    probes->levels[level].steps =
        fmin(ldexp((double)steps, (int)probes->levels[level].doublings), MAX_STEPS);
    for (Batch *batch = probes->batches; batch < probes->batches + batch_count(probes); batch++)
        if (batch->level == (double)level)
            *batch =
                (Batch){batch->level, batch->place, .settling = (double)probes->design.settling};
    return MSS_OK;
}

static mss_status copy_settled(Probes *probes, size_t original, size_t copy) {
    const Attractor *attractor = probes->replicas->attractor;
    const Design *design = &probes->design;
    size_t size = batch_states(probes);
    bool far = (design->precision == SINGLE_PRECISION || design->start == BESIDE_SAMPLES) &&
               !attractor->propagator.costly_calls && !conserves(attractor);
    probes->batches[copy].begun = 1;
    probes->batches[copy].settling = LEAST_SETTLING;
    copy_doubles(probes->states + copy * size, probes->states + original * size, size);
    return nudge_copies(probes->replicas, COPY_STREAMS + stream_of(probes, copy),
                        far ? RANDOM_START_NUDGE : NUDGE, design->width,
                        probes->states + copy * size, probes->work.error);
}

mss_status add_batches(Probes *probes, size_t level, size_t *first) {
    size_t places = set_size(probes, level), count = batch_count(probes) + places,
           original = SIZE_MAX;
    *first = batch_count(probes);
    probes->batches = (Batch *)work_enlarge(&probes->work, "batches", count);
    probes->states = work_enlarge(&probes->work, "states", count);
    probes->sums = work_enlarge(&probes->work, "sums", count);
    probes->traces = work_enlarge(&probes->work, "traces", count);
    TRY(probes->work.status);
    probes->account->batches = (double)count;
    for (size_t k = *first; k-- > 0;) {
        const Batch *batch = &probes->batches[k];
        if (batch->level == (double)level && batch->place == 0 && batch->age > batch->settling)
            original = k;
    }
    bool copies = original != SIZE_MAX && copies_batches(&probes->design);
    for (size_t place = 0; place < places; place++) {
        probes->batches[*first + place] =
            (Batch){(double)level, (double)place, .settling = (double)probes->design.settling};
        if (copies) TRY(copy_settled(probes, original + place, *first + place));
    }
    return MSS_OK;
}

/* ---- Guards, which notice replicas that have left the attractor. Unstable steps need not blow up:
 * a nonlinear term can hold them on a motion of their own. */

/* ends (2, BATCH_SIZE, N): after a few steps, and after twice as many of half the length. */
static mss_status step_both_ways(const Propagator *p, const double *parameters,
                                 const double *states, double *ends, Error *error) {
    const double *each[BATCH_SIZE];
    for (size_t i = 0; i < BATCH_SIZE; i++) each[i] = parameters;
    Propagator leg = *p;
    leg.duration *= MIN_STEPS / (double)p->steps;
    for (size_t finer = 0; finer < 2; finer++, ends += BATCH_SIZE * p->n) {
        leg.steps = (size_t)MIN_STEPS << finer;
        copy_doubles(ends, states, BATCH_SIZE * p->n);
        TRY(p->type->advance(&leg, BATCH_SIZE, each, ends, NULL, error));
    }
    return MSS_OK;
}

/* Overwrites the ends. A replica that is truly at rest has a gap and a move of mere noise. */
static bool steps_decide(const Replicas *replicas, const double *states, double *ends) {
    const Propagator *p = &replicas->propagator;
    const Attractor *attractor = replicas->attractor;
    if (mismatch(p, BATCH_SIZE, ends, ends + BATCH_SIZE * p->n) < MEAN_RESOLUTION) return false;
    double gaps = 0, moves = 0;
    for (size_t i = 0; i < BATCH_SIZE; i++) {
        const double *u = states + i * p->n;
        double *gap = ends + i * p->n, *move = gap + BATCH_SIZE * p->n;
        double squares = squared_gap(p, 1, gap, move);
        add_scaled(p->n, -1, move, gap);
        if (!is_no_move(attractor, gap, u, attractor->config->settings.time.tolerance))
            gaps += squares;
        moves += squared_gap(p, 1, move, u);
    }
    return !(sqrt(gaps) <= SPURIOUS_SHARE * sqrt(moves));
}

/* A spike, or a jump of f, can upset a few steps. So it looks again, a segment later. */
static mss_status look_twice(const Replicas *replicas, const double *parameters, double *states,
                             double *ends, Error *error) {
    for (size_t look = 0; look < 2; look++) {
        if (look) TRY(replicas_advance(replicas, parameters, 1, states, NULL, error));
        TRY(step_both_ways(&replicas->propagator, parameters, states, ends, error));
        if (!steps_decide(replicas, states, ends)) return MSS_OK;
    }
    return FAIL(error, MSS_FAILED, "the replicas follow their steps in time, and not f");
}

/* Afterwards: fails if the steps, and not f, decide how the states (BATCH_SIZE, N) move. */
static mss_status require_true_motion(const Replicas *replicas, const double *parameters,
                                      const double *states, Error *error) {
    if (replicas->propagator.tick > 0) return MSS_OK;
    size_t size = BATCH_SIZE * replicas->propagator.n;
    double *memory = new_doubles(3, size);
    if (!memory) return OUT_OF_MEMORY(error);
    copy_doubles(memory, states, size);
    mss_status status = look_twice(replicas, parameters, memory, memory + size, error);
    free(memory);
    return status;
}

/* The rate may have risen only as the states moved. A spike is brief, so the steps count as
 * unstable only if they are so at every replica at once. */
static mss_status require_stable_steps(const Replicas *replicas, const double *parameters,
                                       const double *states, Error *error) {
    Propagator p = replicas->propagator;
    p.dynamics.parameters = parameters;
    if (!can_refine(&p) || p.scheme->implicit) return MSS_OK;
    for (size_t i = 0; i < BATCH_SIZE; i++) {
        double rate;
        TRY(p.type->fastest_rate(&p, 1, states + i * p.n, &rate, error));
        if (!(rate * p.duration / (double)p.steps > UNSTABLE_STEP * p.scheme->stable_step))
            return MSS_OK;
    }
    return FAIL(error, MSS_FAILED, "the steps in time are unstable where the replicas have gone");
}

static mss_status has_usual_speed(const Probes *probes, const double *parameters,
                                  const double *states, bool *usual, Error *error) {
    Propagator p = probes->replicas->attractor->propagator;
    double speeds[BATCH_SIZE];
    p.dynamics.parameters = parameters;
    TRY(batch_speeds(&p, states, speeds, error));
    *usual = true;
    for (size_t i = 0; i < BATCH_SIZE; i++) {
        double change = log(speeds[i] / probes->usual_speed);
        /* Noise moves a replica that f leaves at rest. */
        *usual &= is_noisy(p.dynamics) ? probes->usual_speed == 0 || change < log(LOST_SPEED_RATIO)
                                       : fabs(change) < log(LOST_SPEED_RATIO);
    }
    return MSS_OK;
}

/* With a step that the user gave, the quotient is wanted even if it spans such a change. At rest,
 * in a transient or under a forcing that changes, the speed is no guide. A replica may only be
 * passing close to a fixed point, so it looks again later. */
static mss_status require_usual_speed(const Probes *probes, const Replicas *replicas,
                                      const double *parameters, const double *states,
                                      Error *error) {
    bool usual = step_is_given(probes) || probes->design.lengthened ||
                 replicas->attractor->steady || probes->design.start == SAME_TIME;
    if (!usual) TRY(has_usual_speed(probes, parameters, states, &usual, error));
    if (usual) return MSS_OK;
    double *later = new_doubles(BATCH_SIZE, replicas->propagator.n);
    if (!later) return OUT_OF_MEMORY(error);
    copy_doubles(later, states, BATCH_SIZE * replicas->propagator.n);
    mss_status status = replicas_advance(replicas, parameters, LEAST_SETTLING, later, NULL, error);
    if (status == MSS_OK) status = has_usual_speed(probes, parameters, later, &usual, error);
    free(later);
    return status != MSS_OK || usual ? status
                                     : FAIL(error, MSS_FAILED, "a replica leaves the attractor");
}

mss_status pass_guards(const Probes *probes, const Replicas *replicas, const double *parameters,
                       const double *states, Error *error) {
    if (!replicas->propagator.can.evaluate_rhs) return MSS_OK;
    TRY(require_stable_steps(replicas, parameters, states, error));

    TRY(require_true_motion(replicas, parameters, states, error));
    return require_usual_speed(probes, replicas, parameters, states, error);
}
