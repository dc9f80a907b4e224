/* The cost is taken as a quadratic, in parameters that are divided by their scales. Its principal
 * axes give the step, the errors, and what the targets leave open. */
#include <float.h>

#include "base/linalg.h"
#include "fit/surface.h"

/* Sampling may add this share to the variance that the targets' errors cause. An optimum has no
 * such errors, and is wanted to a share of each scale. */
static const double SAMPLING_SHARE = 0.1, OPTIMUM_ERROR = 2e-3;
/* Far from the end, the noise in a step may be this share of it, in squares. */
static const double STEP_NOISE = 0.1;
/* The blur of an axis is the squared relative error of the slope or the curvature along it. */
static const double WANTED_BLUR = 0.05, MOST_BLUR = 0.25;
/* A parameter is undetermined if this share of its square lies along undetermined axes. */
static const double LOOSE_SHARE = 0.01;

typedef struct {
    double curvature, pull; /* the cost's second and first derivative along it */
    double blur;
    bool determined;
    bool hopeless; /* more work would not determine it */
} PrincipalAxis;

typedef struct {
    const Goal *goal;
    const Surface *surface;
    double reach;         /* the norm of the longest move */
    size_t n, rows, rank; /* P; those of the matrix; the axes */
    bool *held;           /* (P) at a bound */
    PrincipalAxis *axes;  /* (rank) */
    double *vectors;      /* (rank, P) of the axes */
    double *matrix;       /* (rows, P) the weighted slopes of the targets, or else the curvature */
    double *images;       /* (rank, rows) of the axes under it */
    double *residuals, *weights; /* (T) each one's misfit, and the slope of that by its mean */
    double *gradient, *move;     /* (P) */
    double *layer, *layer_images, *sizes; /* scratch: (rows, P), (rank, rows) and (rows + P) */
    double *shifts; /* (2 DEVIATIONS + T, rank) of the end: by the means, the slopes, the targets */
} Quadratic;

static void fill_matrix(const Quadratic *q, size_t layer, double *matrix) {
    const Goal *goal = q->goal;
    const double *scales = q->surface->scales;
    for (size_t row = 0; row < q->rows; row++) {
        bool curved = goal->sense != 0;
        const double *from =
            curved ? q->surface->curvature + (layer * q->n + row) * q->n
                   : q->surface->slopes + (layer * goal->objectives + goal->targeted[row]) * q->n;
        double factor = !curved ? q->weights[row] : q->held[row] ? 0 : goal->sense * scales[row];
        for (size_t p = 0; p < q->n; p++)
            matrix[row * q->n + p] = q->held[p] ? 0 : factor * from[p] * scales[p];
    }
}

/* Of an optimised objective. */
static void fill_gradient(const Quadratic *q, size_t layer, double *gradient) {
    const Goal *goal = q->goal;
    const double *slopes = q->surface->slopes + (layer * goal->objectives + *goal->targeted) * q->n;
    for (size_t p = 0; p < q->n; p++)
        gradient[p] = q->held[p] ? 0 : goal->sense * slopes[p] * q->surface->scales[p];
}

static void fill_quadratic(Quadratic *q) {
    const Goal *goal = q->goal;
    for (size_t t = 0; goal->sense == 0 && t < goal->count; t++)
        q->residuals[t] = weighted_misfit(goal, q->surface, t, q->surface->means[goal->targeted[t]],
                                          q->weights + t);
    fill_matrix(q, 0, q->matrix);
    if (goal->sense != 0)
        fill_gradient(q, 0, q->gradient);
    else
        multiply(A_B, 1, q->n, q->rows, 1, q->residuals, q->matrix, 0, q->gradient);
}

static mss_status find_axes(Quadratic *q, Error *error) {
    copy_doubles(q->vectors, q->matrix, q->rank * q->n);
    if (q->goal->sense != 0) {
        TRY(symmetric_eigen(q->n, q->vectors, q->sizes, true, error));
    } else if (q->rows <= q->n) {
        TRY(singular_values(q->rows, q->n, q->vectors, q->sizes, NULL, error));
    } else {
        for (size_t k = 0; k < q->rows * q->n; k++)
            q->layer[k % q->n * q->rows + k / q->n] = q->matrix[k];
        TRY(singular_values(q->n, q->rows, q->layer, q->sizes, q->vectors, error));
    }
    multiply(A_BT, q->rank, q->rows, q->n, 1, q->vectors, q->matrix, 0, q->images);
    for (size_t k = 0; k < q->rank; k++)
        q->axes[k] =
            (PrincipalAxis){.curvature = q->goal->sense != 0 ? q->sizes[k] : pow(q->sizes[k], 2),
                            .pull = dot(q->n, q->vectors + k * q->n, q->gradient)};
    return MSS_OK;
}

/* How one deviation of the slopes changes the pull along each axis, at the end of the move. */
static void deviate_pulls(Quadratic *q, size_t layer, double *pulls) {
    bool curved = q->goal->sense != 0;
    double *change = q->sizes + q->rows, *left = q->sizes;
    fill_matrix(q, layer, q->layer);
    multiply(A_BT, q->rank, q->rows, q->n, 1, q->vectors, q->layer, 0, q->layer_images);
    if (curved) {
        fill_gradient(q, layer, change);
        multiply(A_B, 1, q->n, q->n, 1, q->move, q->layer, 1, change);
        multiply(A_BT, 1, q->rank, q->n, 1, change, q->vectors, 0, pulls);
        return;
    }
    copy_doubles(left, q->residuals, q->rows);
    multiply(A_BT, 1, q->rows, q->n, 1, q->move, q->matrix, 1, left);
    multiply(A_BT, 1, q->rank, q->rows, 1, left, q->layer_images, 0, pulls);
    multiply(A_BT, 1, q->rows, q->n, 1, q->move, q->layer, 0, left);
    multiply(A_BT, 1, q->rank, q->rows, 1, left, q->images, 1, pulls);
}

/* Of the deviation that deviate_pulls has last seen. What stronger axes can make up for only turns
 * this one a little. */
static double blur_along(const Quadratic *q, size_t k) {
    const double *image = q->layer_images + k * q->rows;
    if (q->goal->sense != 0)
        return pow(dot(q->n, image, q->vectors + k * q->n) / q->axes[k].curvature, 2);
    double square = dot(q->rows, image, image);
    for (size_t l = 0; l < k; l++)
        square -= pow(dot(q->rows, image, q->images + l * q->rows), 2) / q->axes[l].curvature;
    return fmax(square, 0) / q->axes[k].curvature;
}

/* The least curvature that the bias of the slopes could not have made. */
static double least_curvature(const Quadratic *q, size_t k) {
    double bias = q->surface->bias, sum = 0;
    if (q->goal->sense != 0) return bias * max_abs(q->n * q->n, q->matrix);
    for (size_t t = 0; t < q->rows; t++)
        sum += pow(bias * q->images[k * q->rows + t] * norm(q->n, q->matrix + t * q->n), 2);
    return fmax(sum / q->axes[k].curvature, pow(100 * DBL_EPSILON, 2) * q->axes->curvature);
}

/* The search does not move along an undetermined axis, unless the cost clearly falls there: by
 * more than a trifle, or at all while the targets are not met. It leaves a summit even though the
 * slope is 0. */
static void judge_axes(Quadratic *q) {
    static const double FEEBLE = 1e-4, NO_GAIN = 0.01;
    bool curved = q->goal->sense != 0;
    double trifle =
        is_unmet(q->goal, cost_of(q->goal, q->surface, q->surface->means)) ? 0 : NO_GAIN / q->reach;
    zero_doubles(q->move, q->n);
    zero_doubles(q->shifts, LAYERS * q->rank);
    for (size_t layer = 1; layer < slope_layers(q->goal); layer++) {
        deviate_pulls(q, layer, q->shifts + layer * q->rank);
        for (size_t k = 0; k < q->rank; k++) q->axes[k].blur += blur_along(q, k);
    }
    for (size_t k = 0; k < q->rank; k++) {
        PrincipalAxis *axis = &q->axes[k];
        double size = fabs(axis->curvature), most = size * pow(1 + 2 * sqrt(axis->blur), 2);
        bool feeble = !curved && most < fmin(1, FEEBLE * q->axes->curvature);
        bool biased = !(size > least_curvature(q, k));
        axis->hopeless = feeble || biased;
        axis->determined = !axis->hopeless && axis->blur < MOST_BLUR;
        double doubt = SIGNIFICANT * layered_error(q->shifts + k, q->rank) +
                       (curved ? 0 : sqrt(least_curvature(q, k)) * norm(q->rows, q->residuals));
        if (!axis->determined && !(fabs(axis->pull) > doubt + trifle)) axis->pull = 0;
        if (axis->determined && axis->curvature < 0)
            axis->pull = copysign(fmax(fabs(axis->pull), 2 * size * q->reach), axis->pull);
    }
}

/* ---- The step. */

static double damped_move(const PrincipalAxis *axis, double damping) {
    return axis->pull == 0 ? 0 : -axis->pull / (fabs(axis->curvature) + damping);
}

static double damped_length(const Quadratic *q, double damping) {
    double square = 0;
    for (size_t k = 0; k < q->rank; k++) square += pow(damped_move(&q->axes[k], damping), 2);
    return sqrt(square);
}

/* Levenberg's step, with the least damping that keeps it in the region. Says if that is none. */
static bool move_along_axes(Quadratic *q) {
    enum { HALVINGS = 200 };
    bool inside = damped_length(q, 0) <= q->reach;
    double low = 0, high = 0;
    for (size_t k = 0; !inside && k < q->rank; k++) high += fabs(q->axes[k].pull) / q->reach;
    for (size_t k = 0; !inside && k < HALVINGS; k++) {
        double middle = (low + high) / 2;
        *(damped_length(q, middle) > q->reach ? &low : &high) = middle;
    }
    for (size_t k = 0; k < q->rank; k++)
        add_scaled(q->n, damped_move(&q->axes[k], high), q->vectors + k * q->n, q->move);
    return inside;
}

/* Without a curvature: the limited-memory BFGS step, or steepest descent before any secant. */
static bool move_by_secants(Quadratic *q) {
    size_t n = q->n;
    double *s = q->layer, *y = s + SECANTS * n, products[SECANTS], shares[SECANTS], stride = 0;
    for (size_t p = 0; p < n; p++) q->move[p] = -q->gradient[p];
    for (size_t k = 0; k < SECANTS; k++) {
        const double *secant = q->surface->secants + 2 * k * n;
        for (size_t p = 0; p < n; p++) {
            s[k * n + p] = q->held[p] ? 0 : secant[p] / q->surface->scales[p];
            y[k * n + p] = q->held[p] ? 0 : secant[n + p] * q->surface->scales[p];
        }
        products[k] = dot(n, s + k * n, y + k * n);
        if (!(products[k] > 0)) continue;
        if (stride == 0) stride = products[k] / dot(n, y + k * n, y + k * n);
        shares[k] = dot(n, s + k * n, q->move) / products[k];
        add_scaled(n, -shares[k], y + k * n, q->move);
    }
    if (stride > 0) scale_by(n, stride, q->move);
    for (size_t k = SECANTS; k-- > 0;)
        if (products[k] > 0)
            add_scaled(n, shares[k] - dot(n, y + k * n, q->move) / products[k], s + k * n, q->move);
    double length = norm(n, q->move);
    bool inside = length == 0 || (stride > 0 && length <= q->reach);
    if (!inside) scale_by(n, q->reach / length, q->move);
    return inside;
}

/* Holds each parameter that is at a bound and would cross it, and says whether there was one. */
static bool hold_at_bounds(Quadratic *q, const double *direction, double sign) {
    bool any = false;
    for (size_t p = 0; p < q->n; p++) {
        const double *bound = sign * direction[p] > 0 ? q->goal->high : q->goal->low;
        if (q->held[p] || direction[p] == 0 || q->surface->centre[p] != bound[p]) continue;
        any = q->held[p] = true;
    }
    return any;
}

static mss_status find_move(Quadratic *q, bool *inside, Error *error) {
    fill_quadratic(q);
    hold_at_bounds(q, q->gradient, -1);
    do {
        fill_quadratic(q);
        if (q->rank) TRY(find_axes(q, error));
        if (q->rank) judge_axes(q);
        *inside = (q->rank ? move_along_axes : move_by_secants)(q);
    } while (hold_at_bounds(q, q->move, 1));
    return MSS_OK;
}

/* Goes this share of the move, with each parameter only as far as its bound, and returns the gain.
 */
static double go(const Quadratic *q, double share, double *point, double *move) {
    const Goal *goal = q->goal;
    for (size_t p = 0; p < q->n; p++) {
        double centre = q->surface->centre[p], scale = q->surface->scales[p];
        point[p] = q->held[p] ? centre : centre + share * q->move[p] * scale;
        point[p] = fmin(fmax(point[p], goal->low[p]), goal->high[p]);
        move[p] = (point[p] - centre) / scale;
    }
    double gain = -dot(q->n, q->gradient, move);
    for (size_t k = 0; k < q->rank; k++)
        gain -= q->axes[k].curvature * pow(dot(q->n, q->vectors + k * q->n, move), 2) / 2;
    return q->rank ? gain : gain / 2;
}

/* The step slides along the bounds that it meets, or ends at the first if that gains more. */
static void keep_within_bounds(Quadratic *q, Proposal *proposal) {
    static const double JUST_PAST = 1 + 1e-9;
    double first = 1, *move = q->sizes;
    for (size_t p = 0; p < q->n; p++) {
        double room = (q->move[p] > 0 ? q->goal->high : q->goal->low)[p] - q->surface->centre[p];
        if (q->move[p] != 0 && !q->held[p])
            first = fmin(first, JUST_PAST * room / (q->move[p] * q->surface->scales[p]));
    }
    double sliding = go(q, 1, proposal->point, move);
    proposal->gain = go(q, first, proposal->point, move);
    if (sliding > proposal->gain) proposal->gain = go(q, 1, proposal->point, move);
    copy_doubles(q->move, move, q->n);
    proposal->length = norm(q->n, move) / sqrt((double)q->n);
    proposal->inside &= first == 1;
}

/* ---- The errors. */

static void find_shifts(Quadratic *q) {
    const Goal *goal = q->goal;
    size_t targets = goal->sense != 0 ? 0 : goal->count;
    double *by_slopes = q->shifts + DEVIATIONS * q->rank,
           *by_targets = by_slopes + DEVIATIONS * q->rank;
    zero_doubles(q->shifts, (2 * DEVIATIONS + goal->count) * q->rank);
    for (size_t layer = 1; layer < slope_layers(goal); layer++)
        deviate_pulls(q, layer, by_slopes + (layer - 1) * q->rank);
    for (size_t t = 0; t < targets; t++) {
        const double *mean = q->surface->means + goal->targeted[t];
        for (size_t k = 0; k < q->rank; k++) {
            double pull = q->weights[t] * q->images[k * q->rows + t];
            by_targets[t * q->rank + k] = pull * goal->targets[t].error;
            for (size_t layer = 1; layer < LAYERS; layer++)
                q->shifts[(layer - 1) * q->rank + k] += pull * mean[layer * goal->objectives];
        }
    }
    for (size_t at = 0; at < (2 * DEVIATIONS + goal->count) * q->rank; at++) {
        const PrincipalAxis *axis = &q->axes[at % q->rank];
        q->shifts[at] = axis->determined ? q->shifts[at] / axis->curvature : 0;
    }
}

/* Twice what these shifts are expected to add to the cost. */
static double cost_of_shifts(const Quadratic *q, size_t first, size_t count) {
    double sum = 0;
    for (size_t at = first * q->rank; at < (first + count) * q->rank; at++)
        sum += fabs(q->axes[at % q->rank].curvature) * pow(q->shifts[at], 2);
    return sum;
}

static void weigh_noise(const Quadratic *q, Proposal *proposal) {
    static const double EXACT_SHARE = 1e-6, EXACT_MOVE = 1e-7;
    double by_means = cost_of_shifts(q, 0, DEVIATIONS),
           by_slopes = cost_of_shifts(q, DEVIATIONS, DEVIATIONS),
           by_targets = cost_of_shifts(q, (size_t)2 * DEVIATIONS, q->goal->count);
    double allowed = SAMPLING_SHARE * by_targets, blur = 0;
    for (const PrincipalAxis *axis = q->axes; axis < q->axes + q->rank; axis++) {
        if (q->goal->sense != 0) allowed += fabs(axis->curvature) * pow(OPTIMUM_ERROR, 2);
        if (!axis->hopeless) blur = fmax(blur, axis->blur);
    }
    double within =
        4 * (by_means + by_slopes) + (q->surface->exact ? EXACT_SHARE : 0.5) * by_targets;
    proposal->negligible =
        proposal->inside && (2 * proposal->gain <= within || proposal->length < EXACT_MOVE);
    if (!proposal->negligible) allowed = fmax(allowed, STEP_NOISE * 2 * proposal->gain);
    proposal->mean_need = by_means / allowed;
    /* A blur that hides an axis says little of the work that would show it. */
    proposal->slope_need = fmax(by_slopes / fmax(allowed, by_means),
                                proposal->inside ? fmin(blur, MOST_BLUR) / WANTED_BLUR : 0);
}

/* An entry of the projection on the undetermined axes. */
static double looseness(const Quadratic *q, size_t a, size_t b) {
    double entry = a == b;
    for (size_t k = 0; k < q->rank; k++)
        if (q->axes[k].determined) entry -= q->vectors[k * q->n + a] * q->vectors[k * q->n + b];
    return q->held[a] || q->held[b] ? 0 : entry;
}

/* moves (count, P) are the shifts in the parameters. Along an undetermined axis the truth may be a
 * whole scale away, which counts also for a parameter that has little part in it. */
static void fill_errors(const Quadratic *q, size_t count, const double *moves, Proposal *proposal) {
    size_t n = q->n, loosest = 0;
    double most = 0;
    for (size_t p = 0; p < n; p++) {
        double variance = 0, loose = proposal->undetermined ? fmax(looseness(q, p, p), 0) : 0;
        for (size_t k = 0; k < count; k++) {
            if (k == (size_t)2 * DEVIATIONS)
                proposal->spread = fmax(proposal->spread, sqrt(variance));
            variance += pow(moves[k * n + p], 2);
        }
        double telling =
            loose < 1 - LOOSE_SHARE ? loose : 2 * LOOSE_SHARE; /* less, if it is alone */
        if (telling > most) most = telling, loosest = p;
        proposal->errors[p] = q->held[p] ? NAN
                              : loose > LOOSE_SHARE
                                  ? INFINITY
                                  : sqrt(variance + loose) * q->surface->scales[p];
    }
    for (size_t p = 0; p < n; p++)
        if (isinf(proposal->errors[p]))
            proposal->loose[p] = looseness(q, loosest, p) * q->surface->scales[p];
    if (!proposal->correlation) return;
    multiply(AT_B, n, n, count, 1, moves, moves, 0, proposal->correlation);
    for (size_t a = 0; a < n; a++)
        for (size_t b = 0; b < n; b++) {
            double *entry = &proposal->correlation[a * n + b];
            double both = proposal->errors[a] / q->surface->scales[a] * proposal->errors[b] /
                          q->surface->scales[b];
            *entry = !isfinite(both) ? NAN : a == b ? 1 : both > 0 ? *entry / both : 0;
        }
}

static mss_status find_errors(Quadratic *q, Proposal *proposal, Error *error) {
    size_t count = 2 * DEVIATIONS + q->goal->count, free_count = 0;
    SCOPED double *moves = new_doubles(count, q->n);
    if (!moves) return OUT_OF_MEMORY(error);
    for (size_t k = 0; k < q->rank; k++) proposal->determined += q->axes[k].determined;
    for (size_t p = 0; p < q->n; p++) free_count += !q->held[p];
    proposal->undetermined = free_count - size_min(proposal->determined, free_count);
    find_shifts(q);
    weigh_noise(q, proposal);
    multiply(A_B, count, q->n, q->rank, 1, q->shifts, q->vectors, 0, moves);
    fill_errors(q, count, moves, proposal);
    return MSS_OK;
}

/* Without a curvature there are no errors, and only the noise in the gradient can be weighed. */
static void weigh_gradient(Quadratic *q, Proposal *proposal) {
    static const double GRADIENT_NOISE = 0.25;
    double noise = 0;
    for (size_t layer = 1; layer < slope_layers(q->goal); layer++) {
        fill_gradient(q, layer, q->sizes);
        noise += dot(q->n, q->sizes, q->sizes);
    }
    proposal->slope_need = noise / dot(q->n, q->gradient, q->gradient) / GRADIENT_NOISE;
    double floor = layered_error(q->surface->means + *q->goal->targeted, q->goal->objectives);
    proposal->mean_need = pow(SIGNIFICANT * floor / proposal->gain, 2);
    proposal->negligible = proposal->inside && proposal->gain <= floor;
    for (size_t p = 0; p < q->n; p++) proposal->errors[p] = NAN;
    for (size_t k = 0; proposal->correlation && k < q->n * q->n; k++)
        proposal->correlation[k] = NAN;
}

mss_status propose_step(const Goal *goal, const Surface *surface, double radius, Proposal *proposal,
                        Error *error) {
    size_t n = goal->parameters, targets = goal->count;
    size_t rows = goal->sense == 0 ? targets : has_curvature(goal) * n, rank = size_min(rows, n);
    SCOPED bool *held = new_array(n, sizeof *held);
    SCOPED PrincipalAxis *axes = new_array(rank, sizeof *axes);
    Quadratic q = {goal, surface, radius * sqrt((double)n), n, rows, rank, held, .axes = axes};
    const Portion parts[] = {{&q.vectors, rank * n},
                             {&q.matrix, rows * n},
                             {&q.images, rank * rows},
                             {&q.residuals, targets},
                             {&q.weights, targets},
                             {&q.gradient, n},
                             {&q.move, n},
                             {&q.layer, size_max(rows, (size_t)2 * SECANTS) * n},
                             {&q.layer_images, rank * rows},
                             {&q.sizes, rows + n},
                             {&q.shifts, (2 * DEVIATIONS + targets) * rank}};
    SCOPED double *memory = new_portions(sizeof parts / sizeof *parts, parts);
    if (!memory || !held || !axes) return OUT_OF_MEMORY(error);
    TRY(find_move(&q, &proposal->inside, error));
    keep_within_bounds(&q, proposal);
    if (!rank) weigh_gradient(&q, proposal);
    return rank ? find_errors(&q, proposal, error) : MSS_OK;
}
