#include "estimate/shadowing/segments/dilation.h"

#include "base/memory.h"

double window_weight(size_t i, size_t count) {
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
    size_t count = segments->count, all = segments->propagator.dynamics.model->objective_count;
    if (segments->motion.neutrals.symmetries[symmetry].kind == SYMMETRY_FLOW) {
        double mean = objective_mean(segments, objective);
        for (size_t i = 0; i < count; i++) weights[i] = mean;
        return MSS_OK;
    }
    double *means = new_doubles(count, 1), running = 0, mean = 0;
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
    free(means);
    return MSS_OK;
}

static size_t objective_count(const Segments *segments) {
    return segments->propagator.dynamics.model->objective_count;
}

mss_status dilations_init(Dilations *d, const Segments *segments, const Selection *selection,
                          Error *error) {
    size_t symmetries = segments->motion.neutrals.symmetry_count;
    *d =
        (Dilations){symmetries,
                    new_array(size_product(symmetries * objective_count(segments), segments->count),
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
    double *directions = new_doubles(width, p->n);
    mss_status status = directions
                            ? symmetries_at_starts(segments, group, symmetry, directions, error)
                            : OUT_OF_MEMORY(error);
    if (status == MSS_OK)
        status = read_along(
            segments->trajectory->attractor, p, width, segments->trajectory->states + first * p->n,
            directions,
            d->readings + (symmetry * segments->count + first) * objective_count(segments), error);
    free(directions);
    return status;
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
            TRY(weigh_jumps(segments, symmetry, selection->objectives[j],
                            d->readings + symmetry * segments->count * objective_count(segments),
                            d->weights + (j * d->symmetry_count + symmetry) * segments->count,
                            error));
    return MSS_OK;
}

static Shape readings_shape(const Segments *segments, size_t count) {
    return SHAPE(segments->motion.neutrals.symmetry_count, count, objective_count(segments),
                 sizeof(Reading) / sizeof(double));
}

void dilations_save(const Dilations *d, const Segments *segments, const char *path,
                    Record *record) {
    if (has_other_symmetries(segments))
        record_view(record, path, ENTRY_REALS, readings_shape(segments, segments->count),
                    (const double *)d->readings);
}

mss_status dilations_load(Dilations *d, const Segments *segments, const char *path,
                          const SegmentReuse *r) {
    size_t all = objective_count(segments), width = all * sizeof(Reading) / sizeof(double);
    const double *stored;
    if (!has_other_symmetries(segments)) return MSS_OK;
    TRY(record_get(r->record, path, readings_shape(segments, r->old_count), &stored, r->error));
    for (size_t symmetry = 0; symmetry < d->symmetry_count; symmetry++)
        memcpy(d->readings + symmetry * segments->count * all,
               stored + symmetry * r->old_count * width, r->kept * width * sizeof(double));
    return MSS_OK;
}
