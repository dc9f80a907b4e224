/* The method's stages as entries of a record, and back. */
#include "estimate/shadowing/lss/schur.h"
#include "estimate/shadowing/lss/state.h"

#define INTERVALS "/forcing/lss/intervals"
#define JUMPS "/forcing/lss/jumps"
#define READINGS "/forcing/lss/readings"
#define GROUPS_DONE "/forcing/lss/done"
#define SHARES "/lss/shares"

static Shape intervals_shape(const Intervals *grid, size_t count) {
    return SHAPE(count, grid->per_segment, grid->width);
}

static Shape jumps_shape(const Intervals *grid, size_t count) {
    return SHAPE(count, grid->segments->motion.neutrals.symmetry_count, jump_width(grid));
}

static Shape shares_shape(const Method *method, size_t rungs) {
    const Selection *selection = method->request.selection;
    return SHAPE(rungs, selection->objective_count, selection->parameter_count,
                 method->segments->count);
}

static void save_intervals(const Intervals *grid, Record *record) {
    const Segments *segments = grid->segments;
    size_t count = segments->count;
    record_integer(record, "/lss/intervals", grid->per_segment);
    record_view(record, INTERVALS, ENTRY_REALS, intervals_shape(grid, count), grid->numbers);
    record_view(record, GROUPS_DONE, ENTRY_INTEGERS, SHAPE(segments->group_count), grid->done);
    if (!has_other_symmetries(segments)) return;
    record_view(record, JUMPS, ENTRY_REALS, jumps_shape(grid, count), grid->jumps);
    dilations_save(&grid->dilations, segments, READINGS, record);
}

/* What is not finite here is refused by the solve, as it is without a restart. */
static mss_status load_rows(const SegmentReuse *r, const char *path, Shape shape, double *into) {
    const double *stored;
    TRY(record_get(r->record, path, shape, &stored, r->error));
    copy_doubles(into, stored, r->kept * shape.extent[1] * shape.extent[2]);
    return MSS_OK;
}

static mss_status load_intervals(Intervals *grid, SegmentReuse *r) {
    const Segments *segments = grid->segments;
    size_t built = 0;
    TRY(reuse_start(r, GROUPS_DONE, SHAPE(r->old_groups), r->kept_groups, grid->done));
    for (size_t group = 0; group < r->kept_groups; group++) {
        if (!is_count(grid->done[group], segments->groups[group].stepped))
            return DAMAGED(r->error, GROUPS_DONE);
        if (grid->done[group] != 0) built += group_width(segments, group);
    }
    TRY(load_rows(r, INTERVALS, intervals_shape(grid, r->old_count), grid->numbers));
    if (built) list_add(&r->reused, "the intervals of %zu segments", built);
    if (!has_other_symmetries(segments)) return MSS_OK;
    TRY(load_rows(r, JUMPS, jumps_shape(grid, r->old_count), grid->jumps));
    return dilations_load(&grid->dilations, segments, READINGS, r);
}

static void save_solve(const Lss *lss, Record *record) {
    const Ladder *ladder = &lss->base.request.ladder;
    record_text(record, "/solver/method", "lss");
    record_copy(record, "/solver/gammas", SHAPE(ladder->count), ladder->gammas);
    record_real(record, "/lss/alpha", dilation_weight(&lss->grid));
    if (lss->base.rungs_solved)
        record_view(record, SHARES, ENTRY_REALS, shares_shape(&lss->base, lss->base.rungs_solved),
                    lss->shares);
}

static mss_status load_solve(Lss *lss, SegmentReuse *r) {
    Ladder *ladder = &lss->base.request.ladder;
    size_t rungs = record_extent(r->record, SHARES, 0);
    ladder->count = size_min(size_max(record_extent(r->record, "/solver/gammas", 0), ladder->count),
                             ladder->limit);
    if (rungs > ladder->count) return DAMAGED(r->error, SHARES);
    TRY(reuse_all(r, SHARES, shares_shape(&lss->base, rungs), lss->shares));
    lss->base.rungs_solved = rungs;
    list_add(&r->reused, reuse_has(r, "/result/sensitivity") ? "the solution" : "the solve so far");
    return MSS_OK;
}

void lss_save(const Method *method, MethodStage stage, Record *record) {
    const Lss *lss = (const Lss *)method;
    if (stage == METHOD_LINEARISATION) save_intervals(&lss->grid, record);
    if (stage == METHOD_SOLVE) save_solve(lss, record);
}

/* The intervals hold the selected parameters and objectives alone. */
mss_status lss_load(Method *method, MethodStage stage, SegmentReuse *reuse, bool *taken) {
    Lss *lss = (Lss *)method;
    *taken = reuse_has(reuse, GROUPS_DONE) && !(reuse->changes & AFFECTS_SELECTION);
    if (*taken && stage == METHOD_LINEARISATION) return load_intervals(&lss->grid, reuse);
    if (stage != METHOD_SOLVE) return MSS_OK;
    *taken &= reuse_has(reuse, SHARES) && reuse->old_count == method->segments->count;
    return *taken ? load_solve(lss, reuse) : MSS_OK;
}
