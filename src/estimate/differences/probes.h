/* The batches of replicas at each level of a design, and what they have gathered. */
#ifndef MSS_ESTIMATE_DIFFERENCES_PROBES_H
#define MSS_ESTIMATE_DIFFERENCES_PROBES_H

#include "estimate/differences/design.h"
#include "estimate/differences/extrapolation.h"
#include "estimate/differences/watch.h"

/* The counts in these three are reals, as they are in a file. */

typedef enum { CLOSED, OPEN, LOST } LevelState;

typedef struct {
    double state;
    double steps;     /* in a segment; both sides take the same, so that their errors cancel */
    double doublings; /* of those, since the level was opened */
} Level;

typedef struct {
    double level; /* cohort * LEVELS + its level, or the centre */
    double place; /* 2 row + side, where side 0 goes backwards; twins follow all those */
    double settling, age, target; /* in segments */
    double begun;                 /* it has its states */
    double failed;
} Batch;

typedef struct {
    double batches;
    double spent;                      /* in segments of a batch, with the round in hand */
    double coarse;                     /* the levels take longer steps in time than the centre */
    double best_error, spent_for_best; /* the last clear gain in accuracy */
    double inspected;                  /* the work when it was last seen to have settled */
    double unsettled, fold, foreseen;  /* an Unrest that is left, which the means allow for */
} Account;

/* A batch's integrals after settling lie in this many stretches of time, which double as it ages.
 */
enum { BINS = 8 };

typedef struct {
    const Question *question;
    const Replicas *replicas;
    Lengthening *lengthening;
    double *later; /* (march_width in double precision, N) the states of FROM_LATER */
    Design design;
    Watch watch;
    double usual_speed, usual_rate;
    double last_pause,
        since_pause; /* on clock_seconds(), and the segments that this rank has done */
    double *floors;  /* (all objectives) below which a mean is noise */

    Work work; /* has the rest */
    Account *account;
    Level *levels; /* (cohorts * LEVELS + 1) with the centre last, where nothing is moved */
    Batch *batches;
    double *states; /* (batches, width, N) */
    double *sums;   /* (batches, BINS, width, all objectives) */
    double *traces; /* of each batch: (BINS, watched replicas, watched), and its first centres */
} Probes;

/* ---- probes.c */

/* The members up to the design are set. The replicas live in this group of the record, and go on
 * from there if the design is the same. probes_free is safe after a failure. */
mss_status probes_open(Probes *probes, Record *record, const char *group, Error *error);
void probes_free(Probes *probes);

static inline size_t centre_level(const Probes *probes) {
    return probes->design.cohorts * LEVELS;
}

/* The user has fixed the length of each replica, and their number. */
static inline bool is_prescribed(const Probes *probes, bool patient) {
    return patient && !isnan(probes->question->config->settings.verify.horizon);
}

static inline bool step_is_given(const Probes *probes) {
    return !isnan(probes->question->config->settings.verify.step);
}

/* Replicas know no period, so a selected objective that rests on one is left out. */
static inline bool is_checked(const Probes *probes, size_t j) {
    const Selection *selection = probes->question->selection;
    return !needs_period(selection->averages, selection->objectives[j]);
}

static inline size_t batch_count(const Probes *probes) {
    return (size_t)probes->account->batches;
}

static inline size_t place_count(const Probes *probes, size_t level) {
    return level == centre_level(probes) ? 2 : 2 * probes->design.rows;
}

/* In a flow with noise each batch has a twin, which meets the same noise in steps of half the
 * length.
 */
static inline bool has_twins(const Probes *probes) {
    const Propagator *p = &probes->replicas->propagator;
    return is_noisy(p->dynamics) && can_refine(p);
}

/* The batches of a level that are added and extended together. */
static inline size_t set_size(const Probes *probes, size_t level) {
    return place_count(probes, level) *
           (has_twins(probes) && level != centre_level(probes) ? 2 : 1);
}

/* The centre's second place takes steps in time of half the length, which shows their error. */
static inline bool takes_finer_steps(const Probes *probes, size_t level, size_t place) {
    if (level != centre_level(probes)) return place >= place_count(probes, level);
    return place == 1 && can_refine(&probes->replicas->propagator);
}

/* The batch whose random numbers this one takes: with noise, the first of its row. */
static inline size_t stream_of(const Probes *probes, size_t index) {
    size_t level = (size_t)probes->batches[index].level,
           place = (size_t)probes->batches[index].place;
    if (!is_noisy(probes->replicas->propagator.dynamics) ||
        (level == centre_level(probes) && !has_twins(probes)))
        return index;
    return index - place + place % place_count(probes, level) / 2 * 2;
}

static inline double batch_steps(const Probes *probes, const Batch *batch) {
    size_t level = (size_t)batch->level;
    return probes->levels[level].steps *
           (takes_finer_steps(probes, level, (size_t)batch->place) ? 2 : 1);
}

/* The work of one of its segments. */
static inline double batch_cost(const Probes *probes, const Batch *batch) {
    return batch_steps(probes, batch) / (double)probes->replicas->propagator.steps;
}

static inline bool is_due(const Batch *batch) {
    return batch->failed == 0 && batch->age < batch->target;
}

static inline double work_left(const Probes *probes, size_t index) {
    const Batch *batch = &probes->batches[index];
    return is_due(batch) ? (batch->target - batch->age) * batch_cost(probes, batch) : 0;
}

static inline size_t watched_replicas(const Probes *probes) {
    return size_min(probes->design.width, BATCH_SIZE);
}

static inline size_t bin_traces(const Probes *probes) {
    return watched_replicas(probes) * probes->watch.count;
}

/* In chaos a new batch starts beside one that has settled, unless that takes long. */
static inline bool copies_batches(const Design *design) {
    return design->chaotic && design->start != SAME_TIME && !design->lengthened &&
           design->group == 1;
}

/* The numbers that one batch has among the states, the sums and the traces, and their bytes. */
size_t batch_states(const Probes *probes);
size_t batch_sums(const Probes *probes);
size_t batch_traces(const Probes *probes);
size_t batch_bytes(const Probes *probes);

/* The segments in each bin of a batch that has counted so many. */
size_t bin_length(const Probes *probes, size_t counted);

/* Adds a batch for each place of the level, with no target yet, and says where they begin. */
mss_status add_batches(Probes *probes, size_t level, size_t *first);

/* Sets the steps of the level, and starts its batches again. */
mss_status restart_level(Probes *probes, size_t level, Error *error);

/* Fails if states (BATCH_SIZE, N) have left the attractor. The replicas have their steps in time.
 */
mss_status pass_guards(const Probes *probes, const Replicas *replicas, const double *parameters,
                       const double *states, Error *error);

/* ---- marching.c */

/* parameters (all) */
void parameters_at(const Probes *probes, size_t level, size_t place, double *parameters);

/* Brings each batch to its target, or marks it as failed, and shows that on the meter. May pause.
 */
mss_status march_batches(Probes *probes, Meter meter, Error *error);

/* ---- slopes.c */

/* What the batches say so far. */
typedef struct {
    double *needs;               /* (levels) each level's share in the variances, times its work */
    double *sway;                /* (levels) the size of its weights in the slopes */
    double *noise;               /* (levels) the least relative error among its quotients */
    bool *drifting;              /* (levels) its means drift by enough to matter */
    bool *inexact;               /* (levels) its steps in time spoil its quotients */
    double variance, unmeasured; /* of all slopes, and its part that is not their noise */
    bool whole;                  /* every cohort has a slope, or has lost all its levels */
    bool too_coarse;             /* the steps in time show in the means, or would in the slopes */
} Assessment;

/* With a row, it fills in all the slopes and the means, and adds the details. Without one, it may
 * look at only some of them. assessment_free is safe after a failure. */
mss_status assess(const Probes *probes, const Row *row, Record *details, Assessment *assessment,
                  Error *error);
void assessment_free(Assessment *assessment);

/* ---- response.c */

/* The share of a slope that the steps in time leave open. */
double slope_resolution(const Probes *probes);

/* ---- rounds.c */

/* Refines or gives up the levels at which a batch has failed. */
mss_status review_failures(Probes *probes, Error *error);

/* Whether a level has been started again, and has yet to get work. */
bool has_new_level(const Probes *probes);

/* Opens levels, and sets the targets of the next round. The first has no assessment. *planned is
 * false if nothing more can be done. `needed` is the work that it is expected to end with. */
mss_status plan_round(Probes *probes, const Assessment *assessment, double needed, bool patient,
                      bool *planned, Error *error);

/* ---- bins.c and pairs.c: the integrals of one quantity over a batch's stretches of time. */

/* A member is what is independent: one replica, or a group that is spread over a forcing. */
typedef struct {
    const double *sums;
    size_t members, group;
    size_t stride;          /* between two replicas */
    size_t counted, length; /* segments in all bins, and in one */
    double duration;        /* of a segment */
} Bins;

/* Of a batch that has counted something: one of all the objectives, or a watched quantity. */
Bins objective_bins(const Probes *probes, size_t batch, size_t objective);
Bins watched_bins(const Probes *probes, size_t batch, size_t quantity);

/* The last may be only begun. */
static inline size_t bin_count(Bins bins) {
    return ceil_div(bins.counted, bins.length);
}

double bins_mean(Bins bins, size_t from, size_t to);
double member_mean(Bins bins, size_t member, size_t from, size_t to);

typedef struct {
    Estimate mean;
    double drift;    /* by which it has yet to settle */
    double way;      /* a doubt with a sign, which all places have for one reason */
    double range;    /* half that of replicas that lie apart, which more places do not narrow */
    double segments; /* that were counted */

    /* With noise. The second and third are of the difference between the two sides. */
    double bias, pair_error, pair_bias; /* what the steps in time may have left */
} PlaceMean;

/* With noise, replaces those means by what common noise makes of them. False as below. */
bool pair_means(const Probes *probes, size_t level, size_t objective, PlaceMean *means);

/* means (places) of one of all the objectives. False if some place has counted nothing. */
bool level_means(const Probes *probes, size_t level, size_t objective, PlaceMean *means);

#endif
