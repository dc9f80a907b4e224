#include "estimate/shadowing/segments/doubts.h"

#include "base/linalg.h"

void orthonormalize_few(size_t count, size_t n, double *vectors, double *logarithms) {
    for (size_t j = 0; j < count; j++) {
        double *own = vectors + j * n, length = fmax(sqrt(dot_in_order(n, own, own)), 1e-100);
        scale_by(n, 1 / length, own);
        remove_direction(n, own, count - j - 1, own + n);
        logarithms[j] += log(length);
    }
}

void warn_of_bounded_growth(size_t segments, size_t count, const double *logarithms,
                            TextList *warnings) {
    enum { THIRDS = 3, SHORTEST_THIRD = 50, MOST = LARGEST_SEARCHED_CHAOS };
    size_t third = segments / THIRDS, bounded = 0;
    double totals[MOST] = {0}, means[THIRDS][MOST] = {{0}};
    if (third < SHORTEST_THIRD) return;
    for (size_t i = 0; i < THIRDS * third; i++) {
        add_scaled(count, 1, logarithms + i * count, totals);
        add_scaled(count, 1 / (double)third, totals, means[i / third]);
    }
    double bound = BOUNDED_GROWTH + NO_GROWTH / 2 * (double)third;
    for (size_t j = 1; j < count && means[2][0] - means[1][0] > 10 * bound; j++)
        bounded +=
            fabs(means[2][j] - means[1][j]) < bound && fabs(means[1][j] - means[0][j]) < 2 * bound;
    if (bounded)
        list_add(warnings,
                 "%zu neutral direction%s left over beside the chaos, so the sensitivity may be "
                 "wrong; " DECLARE_IT,
                 bounded, bounded > 1 ? "s are" : " is");
}

/* The change is set beside what the objective's gradient could do at most. */
static bool drifts(const Segments *segments, const Reading *readings, size_t j,
                   GradientLength *length, const void *context) {
    size_t all = segments->propagator.dynamics.model->objective_count;
    double mean = 0, most = 0;
    for (size_t i = 0; i < segments->count; i++) {
        double weight = window_weight(i, segments->count);
        mean += weight * readings[i * all].whole;
        most += weight * readings[i * all].length * length(context, j, i);
    }
    return fabs(mean) > 2 * UNCHANGED_MEAN * most;
}

void warn_of_drift(const Method *method, const Dilations *dilations, GradientLength *length,
                   const void *context, TextList *warnings) {
    const Segments *segments = method->segments;
    const Selection *selection = method->request.selection;
    const mss_model *model = segments->propagator.dynamics.model;
    if (!may_drift(segments)) return;
    for (size_t j = 0; j < shown_objectives(selection); j++)
        for (size_t symmetry = has_flow_direction(&segments->motion.neutrals);
             symmetry < dilations->symmetry_count; symmetry++) {
            size_t first =
                symmetry * segments->count * model->objective_count + selection->objectives[j];
            if (!drifts(segments, dilations->readings + first, j, length, context)) continue;
            list_add(warnings,
                     "the mean of %s changes along a neutral direction, so it depends on the start "
                     "and the "
                     "sensitivity may be wrong; use an objective that a shift or a turn leaves as "
                     "it is, or "
                     "declare what is conserved under [conserved]",
                     model->objective_names[selection->objectives[j]]);
            return;
        }
}
