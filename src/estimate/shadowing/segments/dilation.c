#include "estimate/shadowing/segments/dilation.h"

#include "base/memory.h"

/* A smooth weight for entry i of `count`. They add up to 1. */
static double window_weight(size_t i, size_t count) {
    return count < 2 ? 1
                     : 2 * pow(sin(M_PI * ((double)i + 0.5) / (double)count), 2) / (double)count;
}

/* Under a symmetry in chaos, H wanders without bound and only its mean nearby says anything. */
static size_t window_length(const Segments *segments, size_t symmetry) {
    enum { NEARBY = 17 };
    bool wanders = segments->motion.kind == MOTION_CHAOTIC &&
                   segments->motion.neutrals.symmetries[symmetry].kind != SYMMETRY_UNFORCED_FLOW;
    return wanders ? size_min(NEARBY, segments->count) : segments->count;
}

/* readings (K, all objectives) are those along the symmetry. */
static mss_status weigh_jumps(const Segments *segments, size_t symmetry, size_t objective,
                              const Reading *readings, double *weights, Error *error) {
    size_t count = segments->count, all = segments->model->objective_count;
    if (segments->motion.neutrals.symmetries[symmetry].kind == SYMMETRY_FLOW) {
        double mean = objective_mean(segments, objective);
        for (size_t i = 0; i < count; i++) weights[i] = mean;
        return MSS_OK;
    }
    SCOPED double *means = new_doubles(count, 1);
    double running = 0, mean = 0;
    if (!means) return OUT_OF_MEMORY(error);
    for (size_t i = 0; i < count; i++) {
        means[i] = running + readings[i * all + objective].mean;
        running += readings[i * all + objective].whole;
        weights[i] = -running;
    }
    size_t length = window_length(segments, symmetry);
    for (size_t i = 0, begun = SIZE_MAX; i < count; i++) {
        size_t first = size_min(i - size_min(i, length / 2), count - length);
        if (first != begun) mean = 0;
        for (size_t k = 0; first != begun && k < length; k++)
            mean += window_weight(k, length) * means[first + k];
        begun = first;
        weights[i] += mean;
    }
    return MSS_OK;
}

mss_status dilations_init(Dilations *d, const Segments *segments, const Selection *selection,
                          Error *error) {
    size_t symmetries = segments->motion.neutrals.symmetry_count;
    *d = (Dilations){
        symmetries,
        new_array(size_product(symmetries * segments->model->objective_count, segments->count),
                  sizeof(Reading)),
        new_zeros(selection->objective_count * symmetries, segments->count)};
    return d->readings && d->weights ? MSS_OK : OUT_OF_MEMORY(error);
}

void dilations_free(Dilations *d) {
    free(d->readings);
    free(d->weights);
    *d = (Dilations){0};
}

mss_status dilations_read(Dilations *d, const Segments *segments, size_t group, size_t symmetry,
                          Error *error) {
    const Propagator *p = &segments->groups[group].linearised->propagator;
    size_t first = group_first(segments, group), width = group_width(segments, group);
    if (segments->motion.neutrals.symmetries[symmetry].kind == SYMMETRY_FLOW) return MSS_OK;
    SCOPED double *directions = new_doubles(width, p->n);
    if (!directions) return OUT_OF_MEMORY(error);
    TRY(symmetries_at_starts(segments, group, symmetry, directions, error));
    return read_along(segments->trajectory->attractor, p, width,
                      segments->trajectory->states + first * p->n, directions,
                      d->readings +
                          (symmetry * segments->count + first) * segments->model->objective_count,
                      error);
}

mss_status dilations_read_all(Dilations *d, const Segments *segments, size_t group, Error *error) {
    for (size_t symmetry = has_flow_direction(&segments->motion.neutrals);
         symmetry < d->symmetry_count; symmetry++)
        TRY(dilations_read(d, segments, group, symmetry, error));
    return MSS_OK;
}

mss_status dilations_weigh(Dilations *d, const Segments *segments, const Selection *selection,
                           Error *error) {
    for (size_t j = 0; j < selection->objective_count; j++)
        for (size_t symmetry = 0; symmetry < d->symmetry_count; symmetry++)
            TRY(weigh_jumps(
                segments, symmetry, selection->objectives[j],
                d->readings + symmetry * segments->count * segments->model->objective_count,
                d->weights + (j * d->symmetry_count + symmetry) * segments->count, error));
    return MSS_OK;
}

void dilations_declare(Dilations *d, const Segments *segments, SegmentWork *part) {
    Shape shape = SHAPE(d->symmetry_count, EACH_SEGMENT, segments->model->objective_count,
                        sizeof(Reading) / sizeof(double));
    if (has_other_symmetries(segments))
        declare_segment_array(
            part, (SegmentArray){"readings", shape, (double *)d->readings, .unbounded = true});
}

/* The change is set beside what the objective's gradient could do at most. */
static bool drifts(const Segments *segments, const Reading *readings, const double *lengths) {
    size_t all = segments->model->objective_count;
    double mean = 0, most = 0;
    for (size_t i = 0; i < segments->count; i++) {
        double weight = window_weight(i, segments->count);
        mean += weight * readings[i * all].whole;
        most += weight * readings[i * all].length * lengths[i];
    }
    return fabs(mean) > 2 * UNCHANGED_MEAN * most;
}

void warn_of_drift(const Dilations *d, const Segments *segments, const Selection *selection,
                   const double *lengths, TextList *warnings) {
    const mss_model *model = segments->model;
    for (size_t j = 0; j < shown_objectives(selection); j++)
        for (size_t symmetry = has_flow_direction(&segments->motion.neutrals);
             symmetry < d->symmetry_count; symmetry++) {
            size_t first =
                symmetry * segments->count * model->objective_count + selection->objectives[j];
            if (!drifts(segments, d->readings + first, lengths + j * segments->count)) continue;
            list_add(warnings,
                     "the mean of %s changes along a neutral direction, so it depends on the start "
                     "and the sensitivity may be wrong; use an objective that a shift or a turn "
                     "leaves as it is, or declare what is conserved under [conserved]",
                     model->objective_names[selection->objectives[j]]);
            return;
        }
}
