/* What the march shows of too few modes, and of neutral directions. */
#include "estimate/shadowing/segments/doubts.h"
#include "base/linalg.h"
#include "base/memory.h"
#include "base/random.h"
#include "estimate/shadowing/nilss/nilss.h"

/* Without an adjoint no gradient is at hand. But its length is the root mean square of what it
 * gives along normal random vectors. directions is (width, N), and readings (width, all
 * objectives). */
static mss_status probe_gradients(Nilss *s, double *directions, Reading *readings, Error *error) {
    const Segments *segments = s->base.segments;
    const Selection *selection = s->base.request.selection;
    size_t width = group_width(segments, FIRST_GROUP),
           all = segments->propagator.dynamics.model->objective_count;
    TRY(random_probes(0, width * segments->n, directions, error));
    stop_clocks(segments, width, directions);
    TRY(read_along(segments->trajectory->attractor, &segments->propagator, width,
                   segments->trajectory->states, directions, readings, error));
    for (size_t j = 0; j < selection->objective_count; j++) {
        double length = 0;
        for (size_t i = 0; i < width; i++)
            length = hypot(length, readings[i * all + selection->objectives[j]].whole);
        s->gradient_lengths[j] = isfinite(length) ? length / sqrt((double)width) : 0;
    }
    return MSS_OK;
}

mss_status evaluate_gradients(Nilss *s, Error *error) {
    const Segments *segments = s->base.segments;
    if (!may_drift(segments)) return MSS_OK;
    size_t width = group_width(segments, FIRST_GROUP);
    double *directions = new_doubles(width, segments->n);
    Reading *readings =
        new_array(width * segments->propagator.dynamics.model->objective_count, sizeof(Reading));
    mss_status status = directions && readings ? probe_gradients(s, directions, readings, error)
                                               : OUT_OF_MEMORY(error);
    free(directions);
    free(readings);
    return status;
}

static double gradient_length(const void *context, size_t j, size_t i) {
    (void)i;
    return ((const Nilss *)context)->gradient_lengths[j];
}

static void follow_growth(const March *m, TextList *warnings) {
    double *logarithms = new_doubles(m->done, m->modes);
    for (size_t k = 0; logarithms && k < m->done * m->modes; k++)
        logarithms[k] = stride_growth(m, k / m->modes, k % m->modes);
    if (logarithms) warn_of_bounded_growth(m->done, m->modes, logarithms, warnings);
    warnings->failed |= !logarithms;
    free(logarithms);
}

void nilss_doubts(const Method *method, TextList *warnings) {
    const Nilss *s = (const Nilss *)method;
    const Segments *segments = method->segments;
    size_t given = method->request.config->settings.solver.modes, lasting = lasting_modes(s);
    if (given && given < s->march.modes && given < lasting)
        list_add(warnings,
                 "solver.modes = %zu is too few for nilss, since %zu directions do not clearly "
                 "decay. It has taken %zu; set that many, or auto",
                 given, lasting, s->march.modes);
    if (segments->motion.kind == MOTION_CHAOTIC && segments->n <= LARGEST_SEARCHED_CHAOS)
        follow_growth(&s->march, warnings);
    warn_of_drift(method, &s->dilations, gradient_length, s, warnings);
}
