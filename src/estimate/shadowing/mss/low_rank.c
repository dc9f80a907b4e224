/* Phi_i = Q^T B by a randomised range finder: tangents of random vectors until they bring nothing
 * new, and then one adjoint for each vector of the basis.
 *
 * They are in single precision where that is shown to be enough. Each group decides for itself,
 * so a restart or another rank decides alike. */
#include <float.h>
#include <math.h>

#include "base/linalg.h"
#include "base/random.h"
#include "estimate/shadowing/mss/operator.h"

/* What a tangent adds to the basis estimates the norm of all that is still missing. The basis is
 * complete when a few in a row add less than the tolerance, and ends with the first of them. */
enum { PANEL = 8, WITNESSES = 3, FIRST_BATCH = 32 };

/* The share of the tolerance that rounding may take. */
static const double ROUNDING_SHARE = 0.1;

/* How far the basis of one segment has come. */
typedef struct {
    size_t rank, witnesses;
    bool complete;
} BasisProgress;

typedef struct {
    Operator *op;
    size_t group, n, width;
    Matrix *ranges, *images;
    BasisProgress *progress; /* (width) */
    double *vectors;         /* (width, batch, N) the batch in hand */
    size_t batch;
    Propagator *own; /* the group's */
    double *trial;   /* (1 + width, N) a probe, and its tangents in double precision */
} RangeFinder;

static mss_status add_panel(RangeFinder *f, size_t i, size_t first, Error *error) {
    BasisProgress *progress = &f->progress[i];
    size_t n = f->n, rank = progress->rank, count = size_min(PANEL, f->batch - first);
    double *basis = f->ranges[i].values, *panel = basis + rank * n, lengths[PANEL];
    copy_doubles(panel, f->vectors + (i * f->batch + first) * n, count * n);
    TRY(project_out(rank, n, basis, count, panel, error));
    TRY(orthonormalize(count, n, panel, lengths, error));
    if (rank > 0) { /* what was left is small, so rounding has tilted it towards the basis */
        TRY(project_out(rank, n, basis, count, panel, error));
        TRY(orthonormalize(count, n, panel, NULL, error));
    }
    for (size_t j = 0; j < count && progress->witnesses < WITNESSES; j++, progress->rank++)
        progress->witnesses = lengths[j] < f->op->rank_tolerance ? progress->witnesses + 1 : 0;
    progress->complete = progress->rank == n || progress->witnesses == WITNESSES;
    if (progress->witnesses == WITNESSES) progress->rank -= WITNESSES - 1;
    return MSS_OK;
}

static mss_status extend_basis(void *context, size_t i, Error *error) {
    RangeFinder *f = context;
    const BasisProgress *progress = &f->progress[i];
    if (progress->complete) return MSS_OK;
    TRY(matrix_resize(&f->ranges[i], progress->rank + f->batch, f->n, error));
    for (size_t first = 0; first < f->batch && !progress->complete; first += PANEL)
        TRY(add_panel(f, i, first, error));
    f->ranges[i].rows = progress->rank;
    return MSS_OK;
}

static mss_status start_batch(RangeFinder *f, size_t count, Error *error) {
    free(f->vectors);
    f->batch = count;
    f->vectors = new_doubles(f->width * count, f->n);
    return f->vectors ? MSS_OK : OUT_OF_MEMORY(error);
}

/* Every segment gets the same probes, which need only be independent of Phi. */
static mss_status carry_probes(RangeFinder *f, size_t done, size_t count, Error *error) {
    size_t size = count * f->n;
    TRY(start_batch(f, count, error));
    random_probes(done, size, f->vectors);
    for (size_t i = 1; i < f->width; i++) copy_doubles(f->vectors + i * size, f->vectors, size);
    return group_tangent(f->op->segments, f->group, count, f->vectors, NULL, error);
}

/* Of an error on a probe, which estimates its Frobenius norm. One that is not finite fails. */
static bool is_negligible(const RangeFinder *f, double squared_error) {
    return sqrt(squared_error) < ROUNDING_SHARE * f->op->rank_tolerance;
}

/* Takes one probe through both precisions. */
static mss_status choose_precision(RangeFinder *f, Error *error) {
    size_t n = f->n;
    if (!f->own->can.single_sweeps || f->op->rank_tolerance * ROUNDING_SHARE < FLT_EPSILON)
        return MSS_OK;
    f->trial = new_doubles(1 + f->width, n);
    if (!f->trial) return OUT_OF_MEMORY(error);
    random_probes(0, n, f->trial);
    TRY(carry_probes(f, 0, 1, error));
    copy_doubles(f->trial + n, f->vectors, f->width * n);
    f->own->sweep_precision = SINGLE_PRECISION;
    TRY(carry_probes(f, 0, 1, error));
    add_scaled(f->width * n, -1, f->trial + n, f->vectors);
    for (size_t i = 0; i < f->width; i++) {
        if (!is_negligible(f, dot(n, f->vectors + i * n, f->vectors + i * n)))
            f->own->sweep_precision = DOUBLE_PRECISION;
    }
    return MSS_OK;
}

static mss_status probe(RangeFinder *f, size_t done, size_t count, Error *error) {
    TRY(carry_probes(f, done, count, error));
    return parallel_for(f->op->space.control, f->width, extend_basis, f, error);
}

static mss_status keep_image(void *context, size_t i, Error *error) {
    const RangeFinder *f = context;
    TRY(matrix_resize(&f->images[i], f->ranges[i].rows, f->n, error));
    copy_doubles(f->images[i].values, f->vectors + i * f->batch * f->n, f->images[i].rows * f->n);
    return MSS_OK;
}

static mss_status find_images(RangeFinder *f, Error *error) {
    Segments *segments = f->op->segments;
    size_t n = f->n, rank = most_rows(f->ranges, f->width);
    TRY(start_batch(f, rank, error));
    for (size_t i = 0; i < f->width; i++) {
        size_t own = f->ranges[i].rows;
        copy_doubles(f->vectors + i * rank * n, f->ranges[i].values, own * n);
        zero_doubles(f->vectors + (i * rank + own) * n, (rank - own) * n);
    }
    group_project(segments, f->group, rank, f->vectors);
    TRY(group_adjoint(segments, f->group, rank, f->vectors, (AdjointSources){0}, error));
    return parallel_for(f->op->space.control, f->width, keep_image, f, error);
}

/* B x = Q (Phi x) tests the adjoints on the same probe, with no further integration. */
static bool images_agree(const RangeFinder *f) {
    size_t n = f->n;
    for (size_t i = 0; i < f->width; i++) {
        double squares = 0;
        for (size_t row = 0; row < f->images[i].rows; row++) {
            double gap = dot(n, f->images[i].values + row * n, f->trial) -
                         dot(n, f->ranges[i].values + row * n, f->trial + (1 + i) * n);
            squares += gap * gap;
        }
        if (!is_negligible(f, squares)) return false;
    }
    return true;
}

static mss_status find_sound_images(RangeFinder *f, Error *error) {
    TRY(find_images(f, error));
    if (f->own->sweep_precision == DOUBLE_PRECISION || images_agree(f)) return MSS_OK;
    f->own->sweep_precision = DOUBLE_PRECISION;
    return find_images(f, error);
}

static bool all_complete(const RangeFinder *f) {
    for (size_t i = 0; i < f->width; i++)
        if (!f->progress[i].complete) return false;
    return true;
}

/* The first group feels its way in batches that keep many threads busy. The others know what to
 * expect. */
static size_t next_batch(const RangeFinder *f, size_t done) {
    if (f->group == FIRST_GROUP) return done ? PANEL + done / 8 : FIRST_BATCH;
    return done ? WITNESSES + done / 32 : f->op->first_rank + WITNESSES - 1;
}

static mss_status build(Operator *op, size_t group, size_t rank_limit, Error *error) {
    size_t first = group_first(op->segments, group), width = group_width(op->segments, group);
    RangeFinder f = {.op = op,
                     .group = group,
                     .n = op->space.n,
                     .width = width,
                     .ranges = op->ranges + first,
                     .images = op->images + first,
                     .own = &op->segments->groups[group].linearised->propagator,
                     .progress = new_array(width, sizeof(BasisProgress))};
    if (!f.progress) return OUT_OF_MEMORY(error);
    mss_status status = choose_precision(&f, error);
    for (size_t done = 0; status == MSS_OK && !all_complete(&f) && done < rank_limit;
         done += f.batch)
        status = probe(&f, done, size_min(next_batch(&f, done), rank_limit - done), error);
    if (status == MSS_OK && all_complete(&f)) status = find_sound_images(&f, error);
    bool built = status == MSS_OK && all_complete(&f);
    f.own->sweep_precision = DOUBLE_PRECISION;
    free(f.trial);
    free(f.vectors);
    free(f.progress);
    if (built) return MSS_OK;
    matrices_clear(f.ranges, width);
    matrices_clear(f.images, width);
    return status;
}

static mss_status apply(const Operator *op, size_t first, bool transposed, size_t count,
                        const double *in, double *out, Error *error) {
    size_t n = op->segments->n, rank = op->images[first].rows;
    const double *range = op->ranges[first].values, *image = op->images[first].values;
    SCRATCH(parts, count, rank);
    if (!parts) return OUT_OF_MEMORY(error);
    multiply(A_BT, count, rank, n, 1, in, transposed ? range : image, 0, parts);
    multiply(A_B, count, n, rank, 1, parts, transposed ? image : range, 0, out);
    return MSS_OK;
}

const OperatorType low_rank_operator = {.name = "low-rank",
                                        .needs_adjoint = true,
                                        .stored = true,
                                        .reduced = true,
                                        .build = build,
                                        .apply = apply};
