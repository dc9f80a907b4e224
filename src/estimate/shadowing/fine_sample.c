#include "estimate/shadowing/fine_sample.h"

#include "estimate/shadowing/segments/pipeline.h"

/* An automatic sample takes at most 800 kB. It spreads its rows over about 64 segments, but no
 * thinner than a plot needs to show the motion within one. */
enum { MOST_NUMBERS = 100000, MOST_ROWS = 4096, USUAL_SEGMENTS = 64 };
enum { FEWEST_PIECES = 8, MOST_PIECES = 64 };

static size_t row_size(const Propagator *p) {
    return p->n + p->dynamics.model->objective_count + 1;
}

/* The fewest equal pieces, of those that p can take, that are at least as many as wanted. */
static size_t whole_pieces(const Propagator *p, size_t wanted) {
    if (p->tick == 0) return wanted;
    size_t ticks = tick_count(p, p->duration), pieces = size_min(wanted, ticks);
    while (ticks % pieces) pieces++;
    return pieces;
}

/* So many parts cover the whole, but for rounding. */
static size_t parts_in(double whole, double part, size_t limit) {
    return (size_t)fmin(ceil(whole / part * (1 - 1e-9)), (double)limit);
}

/* `every` and `length` are times, or NaN for a small sample. */
static SamplePlan divide_up(const Propagator *p, size_t segment_count, double every,
                            double length) {
    size_t rows = size_min(MOST_NUMBERS / row_size(p), MOST_ROWS);
    size_t usual = size_min(rows / size_min(segment_count, USUAL_SEGMENTS), MOST_PIECES);
    size_t pieces =
        whole_pieces(p, isnan(every) ? size_max(usual, FEWEST_PIECES)
                                     : size_max(parts_in(p->duration, every, MAX_STEPS), 1));
    if (!isnan(length)) return (SamplePlan){parts_in(length, p->duration, segment_count), pieces};
    if (!isnan(every)) return (SamplePlan){segment_count, pieces};
    return (SamplePlan){p->costly_calls ? 0 : size_min(rows / pieces, segment_count), pieces};
}

static const char *key_to_blame(const Settings *s) {
    return isnan(s->output.sample_every) ? "output.sample_length" : "output.sample_every";
}

bool wants_sample(const Question *question) {
    const Settings *s = &question->config->settings;
    return !isnan(s->output.sample_every) || s->output.sample_length > 0;
}

mss_status require_sample_allowed(const Question *question, bool shadows, Error *error) {
    const Settings *s = &question->config->settings;
    if ((question->keeps_arrays && shadows) || !wants_sample(question)) return MSS_OK;
    return BLAME(question->config, key_to_blame(s), error,
                 shadows ? "a study keeps no trajectory; remove this key, or make a single run"
                         : "solver.method = differences keeps no trajectory; remove this key, or "
                           "choose another method");
}

/* The results of a job hold a second copy. */
mss_status plan_fine_sample(const Question *question, size_t segment_count, SamplePlan *plan,
                            Error *error) {
    const Settings *s = &question->config->settings;
    const Propagator *p = &question->attractor->propagator;
    bool automatic = isnan(s->output.sample_every) && isnan(s->output.sample_length);
    bool wanted = question->keeps_arrays && !(automatic && question->attractor->steady);
    *plan =
        divide_up(p, segment_count, s->output.sample_every, wanted ? s->output.sample_length : 0);
    double bytes =
        (double)plan->segments * (double)plan->pieces * (double)row_size(p) * sizeof(double);
    if (automatic || 2 * bytes <= question->resources.memory) return MSS_OK;
    return BLAME(question->config, key_to_blame(s), error,
                 "the fine sample would take %.3g MB, which is over half of the memory; raise "
                 "output.sample_every, or shorten output.sample_length",
                 bytes / 1e6);
}

mss_status fine_sample_open(FineSample *sample, const Question *question, size_t segment_count,
                            Error *error) {
    const Propagator *p = &question->attractor->propagator;
    if (sample->plan.pieces) return MSS_OK;
    TRY(plan_fine_sample(question, segment_count, &sample->plan, error));
    sample->objective_count =
        user_objective_count(question->selection->averages, p->dynamics.model->objective_count);
    if (!leads(p->control->ranks)) return MSS_OK;
    size_t pieces = sample->plan.segments * sample->plan.pieces;
    sample->states = new_doubles(pieces + 1, p->n);
    sample->objectives = new_doubles(pieces, sample->objective_count);
    return sample->states && sample->objectives ? MSS_OK : OUT_OF_MEMORY(error);
}

void fine_sample_free(FineSample *sample) {
    free(sample->states);
    free(sample->objectives);
    *sample = (FineSample){0};
}

typedef struct {
    FineSample *sample;
    const Segments *segments;
} Sampling;

/* Steps no longer than the group's own, which are known to be stable and accurate there. */
static Propagator piece_propagator(const Segments *segments, size_t group, size_t pieces) {
    Propagator p = segments->propagator;
    p.duration /= (double)pieces;
    p.steps = ceil_div((size_t)segments->steps[group], pieces);
    return p;
}

static mss_status sample_group(void *context, size_t index, Error *error) {
    const Sampling *s = context;
    FineSample *sample = s->sample;
    size_t size = s->segments->propagator.group_size, group = sample->done / size + index;
    size_t pieces = sample->plan.pieces, first = group_first(s->segments, group);
    size_t width = size_min(size, sample->plan.segments - first);
    Propagator p = piece_propagator(s->segments, group, pieces);
    size_t n = p.n, all = p.dynamics.model->objective_count, kept = sample->objective_count;
    SCOPED const double **parameters = new_array(width, sizeof *parameters);
    SCOPED double *states = new_doubles(width, n), *integrals = new_doubles(width, all);
    if (!parameters || !states || !integrals) return OUT_OF_MEMORY(error);
    for (size_t i = 0; i < width; i++) parameters[i] = p.dynamics.parameters;
    copy_doubles(states, s->segments->trajectory->states + first * n, width * n);
    for (size_t piece = 0; piece < pieces; piece++) {
        for (size_t i = 0; i < width; i++)
            copy_doubles(sample->states + ((first + i) * pieces + piece) * n, states + i * n, n);
        TRY(p.type->advance(&p, width, parameters, states, integrals, error));
        for (size_t i = 0; i < width; i++) {
            double *means = sample->objectives + ((first + i) * pieces + piece) * kept;
            for (size_t j = 0; j < kept; j++) means[j] = integrals[i * all + j] / p.duration;
        }
    }
    return MSS_OK;
}

mss_status fine_sample_compute(FineSample *sample, const Segments *segments, Error *error) {
    enum { GROUPS_PER_THREAD = 4 }; /* between two chances to pause */
    const Propagator *p = &segments->propagator;
    size_t total = sample->plan.segments, n = p->n;
    size_t round = works_ahead(p) ? GROUPS_PER_THREAD * (size_t)p->control->threads : 1;
    if (!sample->states) sample->done = total;
    while (sample->done < total) {
        size_t groups = size_min(round, ceil_div(total - sample->done, p->group_size));
        TRY(parallel_for(p->control, groups, sample_group, &(Sampling){sample, segments}, error));
        sample->done = size_min(sample->done + groups * p->group_size, total);
        copy_doubles(sample->states + sample->done * sample->plan.pieces * n,
                     segments->trajectory->states + sample->done * n, n);
        control_progress(p->control, SAMPLE_PROGRESS, (double)sample->done / (double)total);
        if (sample->done < total && control_paused(p->control)) return PAUSED(error);
    }
    return MSS_OK;
}

mss_status fine_sample_declare(FineSample *sample, const Trajectory *trajectory,
                               const Work *outer) {
    const Propagator *p = &trajectory->attractor->propagator;
    Work work = work_group(outer, "sample/");
    size_t pieces = sample->plan.pieces;
    if (!work_has(&work, "pieces", sample->done && sample->states)) return MSS_OK;
    work_count(&work, "pieces", &pieces, MAX_STEPS);
    if (pieces != sample->plan.pieces) return work.status;
    size_t stored = declared_rows(&work, "objectives", sample->done * pieces);
    if (work.resumed) {
        size_t kept = size_min(stored / pieces, kept_segments(trajectory_layout(trajectory)));
        sample->done =
            kept < sample->plan.segments ? kept - kept % p->group_size : sample->plan.segments;
    }
    size_t rows = sample->done * pieces;
    if (!sample->states) return work.status;
    declare_rows(&work, "states", SHAPE(stored + 1, p->n), rows + 1, sample->states);
    declare_rows(&work, "objectives", SHAPE(stored, sample->objective_count), rows,
                 sample->objectives);
    double *time = work.resumed ? NULL : work_numbers(&work, "time", SHAPE(rows + 1));
    for (size_t k = 0; time && k <= rows; k++) time[k] = (double)k / (double)pieces * p->duration;
    return work.status;
}
