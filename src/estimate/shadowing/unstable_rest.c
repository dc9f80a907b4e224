#include "estimate/shadowing/unstable_rest.h"

#include <float.h>

#include "base/linalg.h"
#include "base/random.h"
#include "estimate/centres.h"

/* Beside a tangent that has grown this much, the identity blocks of the system are rounding. */
#define UNSOLVABLE_GROWTH (1 / DBL_EPSILON)

/* *time is how long a tangent takes to grow that much; it stays if that is over a segment, or over
 * the few legs that are tried. Each leg starts from the steady state again. */
static mss_status follow_tangent(const Attractor *attractor, const Propagator *leg, double *tangent,
                                 double *time, Error *error) {
    enum { MOST_LEGS = 512 };
    size_t legs = (size_t)fmin(attractor->propagator.duration / leg->duration, MOST_LEGS);
    Linearised *group;
    TRY(leg->type->linearise(leg, 1, attractor->state, RECOMPUTE_INTERIORS, NULL, &group, error));
    random_probes(0, leg->n, tangent);
    double first = norm(leg->n, tangent), growth = 1;
    mss_status status = MSS_OK;
    size_t done = 0;
    for (; status == MSS_OK && done < legs && growth > DIED && growth < UNSOLVABLE_GROWTH; done++) {
        status = leg->type->tangent(group, 1, tangent, NULL, error);
        growth = norm(leg->n, tangent) / first;
    }
    if (isfinite(growth) && growth >= UNSOLVABLE_GROWTH) *time = (double)done * leg->duration;
    linearised_drop(group);
    return status;
}

/* In steps far inside the limit of stability, so that the growth is the system's own. */
static mss_status time_to_outgrow(const Attractor *attractor, double *time, Error *error) {
    static const double SHARE_OF_STABLE_STEP = 0.25;
    const Propagator *p = &attractor->propagator;
    const Scheme *scheme = p->type->scheme(EXPLICIT_SCHEME);
    double rate;
    *time = INFINITY;
    TRY(p->type->fastest_rate(p, 1, attractor->state, &rate, error));
    if (!isfinite(rate) || rate * p->duration < log(UNSOLVABLE_GROWTH)) return MSS_OK;
    Propagator brief = *p, leg;
    brief.duration = MIN_STEPS * SHARE_OF_STABLE_STEP * scheme->stable_step / rate;
    TRY(discretise(&brief, scheme, MIN_STEPS, NULL, &leg, error));
    double *tangent = new_doubles(p->n, 1);
    mss_status status =
        tangent ? follow_tangent(attractor, &leg, tangent, time, error) : OUT_OF_MEMORY(error);
    free(tangent);
    propagator_free(&leg);
    return status;
}

static mss_status fill_means(const Question *question, Row row, Error *error) {
    const Selection *selection = question->selection;
    const Averages *averages = selection->averages;
    const Dynamics *dynamics = &question->attractor->propagator.dynamics;
    const mss_model *model = dynamics->model;
    double *work = new_zeros(model->work_size + model->parameter_count + model->objective_count, 1);
    if (!work) return OUT_OF_MEMORY(error);
    double *parameters = work + model->work_size, *values = parameters + model->parameter_count;
    copy_doubles(parameters, dynamics->parameters, model->parameter_count);
    if (averages->count) clear_centres(averages, parameters);
    for (size_t level = 0; level <= averages->depth; level++) {
        set_centres(averages, level, (Integrals){values, 1, model->objective_count, 1}, parameters);
        model->objectives(&(mss_call){model, parameters, work}, question->attractor->state, values);
    }
    for (size_t j = 0; j < selection->objective_count; j++) {
        double mean = values[selection->objectives[j]];
        row_at(row, OUTPUT_MEAN)[j] = mean;
        row_at(row, OUTPUT_MEAN_ERROR)[j] = STEADY_RESOLUTION * fabs(mean);
    }
    free(work);
    return MSS_OK;
}

mss_status find_unstable_rest(const Question *question, Row row, bool *found, Error *error) {
    const Attractor *attractor = question->attractor;
    double time = INFINITY;
    if (attractor->steady && attractor->propagator.tick == 0)
        TRY(time_to_outgrow(attractor, &time, error));
    *found = isfinite(time);
    if (!*found) return MSS_OK;
    TRY(fill_means(question, row, error));
    *row_at(row, OUTPUT_MOTION) = MOTION_STEADY;
    return row_report(row, error,
                      "the steady state is unstable, and the trajectory stays there only because "
                      "nothing disturbs it; a perturbation grows %.0e times by t = %.2g, within "
                      "one segment, so shadowing is left out; give another time.initial",
                      UNSOLVABLE_GROWTH, time);
}
