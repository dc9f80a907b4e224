#include "estimate/orbit/slopes.h"

#include "base/linalg.h"
#include "base/random.h"

typedef struct {
    const SlopeRequest *request;
    Orbit *orbit;
    Dynamics dynamics;
    size_t size, all, width; /* of a vector, and the counts of all objectives and parameters */
    double *totals;          /* (columns, totals) the slope of each one's value */
    double *stretches;       /* (columns) that of a forcing's period, over the period */
    double *moved;           /* (width) parameters, and then (N) and (totals): scratch */
} SlopeWork;

mss_status orbit_means(const Attractor *attractor, OrbitLevel level, const double *parameters,
                       double *means, Error *error) {
    Orbit *orbit = attractor->orbit;
    return orbit_nearby(orbit, level, parameters, attractor->initial,
                        orbit->equations.totals.values, means, error);
}

static double scale_of(const SlopeWork *w, size_t column) {
    double value = fabs(w->request->parameters[w->request->varied[column]]);
    return value > 0 ? value : 1;
}

double parameter_size(const SlopeRequest *r, const OrbitSlopes *found, size_t column) {
    static const double UNFELT = 1e-4, ROUNDING_MOVE = 1e3;
    double value = fabs(r->parameters[r->varied[column]]), size = value;
    for (size_t j = 0; j < r->rows; j++) {
        double move = fabs(found->means[FINE][r->objectives[j]] /
                           found->slopes[FINE][j * r->columns + column]);
        if (move < ROUNDING_MOVE && value < UNFELT * move) size = fmax(size, fmin(move, 1));
    }
    return size;
}

/* Puts the start after the moved parameters. */
static mss_status find_start(const SlopeWork *w, Error *error) {
    const Attractor *attractor = w->request->attractor;
    Dynamics dynamics = w->dynamics;
    dynamics.parameters = w->moved;
    if (attractor->start->kind == START_BY_FORMULAS)
        return start_state(attractor->start, dynamics, attractor->config->settings.time.seed,
                           attractor->member, w->moved + w->width, error);
    copy_doubles(w->moved + w->width, attractor->initial, attractor->propagator.n);
    return MSS_OK;
}

static mss_status move_one(const SlopeWork *w, size_t column, double change, Error *error) {
    copy_doubles(w->moved, w->request->parameters, w->width);
    move_parameter(w->dynamics.ties, w->request->varied[column], change, w->moved);
    return find_start(w, error);
}

/* ---- What a parameter changes beside f. */

/* A total moves with the start, and where its weights do. The coarse level takes a longer step, so
 * that the two differ by the error of the fine one. */
static mss_status find_total_slopes(const SlopeWork *w, OrbitLevel level, Error *error) {
    static const double SHARES[ORBIT_LEVELS] = {3e-4, 1e-5};
    const SlopeRequest *r = w->request;
    const Attractor *attractor = r->attractor;
    Totals totals = w->orbit->equations.totals;
    size_t n = attractor->propagator.n;
    SCOPED double *partials = new_doubles(2, w->width);
    if (!partials) return OUT_OF_MEMORY(error);
    for (size_t k = 0; k < totals.count; k++) {
        zero_doubles(partials, 2 * w->width);
        add_conserved_slopes(&attractor->conserved, k, w->orbit->guess.state, partials);
        scale_by(w->width, -1, partials);
        add_conserved_slopes(&attractor->conserved, k, attractor->initial, partials);
        add_total_derivatives(w->dynamics.ties, w->width, partials, partials + w->width);
        for (size_t p = 0; p < r->checked; p++)
            w->totals[p * totals.count + k] = partials[w->width + r->varied[p]];
    }
    for (size_t p = 0; totals.count && p < r->checked; p++)
        for (int side = -1; side <= 1 && moves_start(attractor->start, w->dynamics, r->varied[p]);
             side += 2) {
            double change = side * SHARES[level] * scale_of(w, p);
            TRY(move_one(w, p, change, error));
            add_scaled(n, -1, attractor->initial, w->moved + w->width);
            multiply(A_BT, 1, totals.count, n, 0.5 / change, w->moved + w->width, totals.weights, 1,
                     w->totals + p * totals.count);
        }
    return MSS_OK;
}

/* The period goes inversely with the rate of a phase. If several do not agree, the check will show
 * it. */
static mss_status find_stretches(const SlopeWork *w, Error *error) {
    const Propagator *p = &w->orbit->equations.p;
    if (!w->dynamics.additions.phase_count || p->discrete) return MSS_OK;
    SCOPED double *phase = new_doubles(p->n, 1), *partials = new_zeros(2, w->width);
    SCOPED_BY(jacobian_free) Jacobian jacobian = {0};
    if (!phase || !partials) return OUT_OF_MEMORY(error);
    TRY(jacobian_init(&jacobian, w->dynamics, error));
    w->dynamics.model->rhs(&jacobian.evaluator.call, w->orbit->guess.state, phase);
    size_t first = w->size;
    while (first + 1 < p->n && phase[first] == 0) first++;
    double rate = phase[first];
    for (size_t i = 0; i < p->n; i++) phase[i] = i == first ? -1 / rate : 0;
    jacobian_move(&jacobian, w->orbit->guess.state);
    add_parameter_rows(&jacobian, 1, phase, partials);
    add_total_derivatives(w->dynamics.ties, w->width, partials, partials + w->width);
    for (size_t k = 0; k < w->request->columns; k++)
        w->stretches[k] = partials[w->width + w->request->varied[k]];
    return MSS_OK;
}

/* ---- From the linearised equations. */

enum { TOGETHER = 64 };

/* What a longer period does to a row, for each share of it. */
static double by_stretch(const SlopeWork *w, const Closure *c, size_t objective) {
    if (objective == w->all) return c->guess.period;
    return c->equations->regime || c->equations->p.discrete
               ? 0
               : c->flow[w->size + objective] - c->means[objective];
}

/* A solve for each of `count` columns. */
static mss_status solve_forwards(const SlopeWork *w, Closure *c, size_t first, size_t count,
                                 double *slopes, Error *error) {
    const SlopeRequest *r = w->request;
    size_t totals = c->equations->totals.count;
    SCOPED double *vectors = new_zeros(count, w->size), *integrals = new_zeros(count, w->all);
    if (!vectors || !integrals) return OUT_OF_MEMORY(error);
    double stretches[TOGETHER];
    TRY(closure_forward(c, count, vectors, r->varied + first, NULL, error));
    for (size_t k = 0; k < count; k++) {
        double *x = vectors + k * w->size;
        add_scaled(w->size, w->stretches[first + k], c->flow, x);
        for (size_t t = 0; t < totals; t++)
            add_scaled(w->size, w->totals[(first + k) * totals + t] * c->row_scales[t],
                       c->columns + t * w->size, x);
        scale_by(w->size, -1, x);
    }
    TRY(closure_solve(c, false, count, vectors, error));
    for (size_t k = 0; k < count; k++)
        stretches[k] = w->stretches[first + k] + stretch_of(c, vectors + k * w->size);
    TRY(closure_forward(c, count, vectors, r->varied + first, integrals, error));
    for (size_t j = 0; j < r->rows; j++)
        for (size_t k = 0, objective = r->objectives[j]; k < count; k++)
            slopes[j * r->columns + first + k] =
                (objective < w->all ? integrals[k * w->all + objective] / c->guess.period : 0) +
                stretches[k] * by_stretch(w, c, objective);
    return MSS_OK;
}

/* A solve for each of `count` rows. */
static mss_status solve_backwards(const SlopeWork *w, Closure *c, size_t first, size_t count,
                                  double *slopes, Error *error) {
    const SlopeRequest *r = w->request;
    size_t totals = c->equations->totals.count, section = c->equations->section, sources[TOGETHER];
    SCOPED double *vectors = new_zeros(count, w->size), *sums = new_zeros(count, w->width);
    if (!vectors || !sums) return OUT_OF_MEMORY(error);
    double period = c->guess.period;
    for (size_t k = 0; k < count; k++)
        sources[k] = r->objectives[first + k] < w->all ? r->objectives[first + k] : UNFORCED;
    TRY(closure_backward(c, count, vectors, (AdjointSources){sources, NULL}, error));
    for (size_t k = 0; section != FIXED_PERIOD && k < count; k++)
        vectors[k * w->size + section] -=
            period * by_stretch(w, c, r->objectives[first + k]) / c->flow[section];
    scale_by(count * w->size, -1, vectors);
    TRY(closure_solve(c, true, count, vectors, error));
    for (size_t k = 0; k < count; k++) {
        double *row = slopes + (first + k) * r->columns, *x = vectors + k * w->size;
        double stretch =
            by_stretch(w, c, r->objectives[first + k]) + dot(w->size, x, c->flow) / period;
        for (size_t p = 0; p < r->columns; p++) row[p] = stretch * w->stretches[p];
        for (size_t t = 0; t < totals; t++) {
            double weight = dot(w->size, x, c->columns + t * w->size) * c->row_scales[t] / period;
            for (size_t p = 0; p < r->columns; p++) row[p] += weight * w->totals[p * totals + t];
        }
    }
    TRY(closure_backward(c, count, vectors, (AdjointSources){sources, sums}, error));
    for (size_t k = 0; k < count; k++)
        for (size_t p = 0; p < r->columns; p++)
            slopes[(first + k) * r->columns + p] += sums[k * w->width + r->varied[p]] / period;
    return MSS_OK;
}

/* Whichever needs fewer solves. The adjoint of a slide, or of a model without one, costs N
 * tangents. */
static mss_status solve_for_slopes(const SlopeWork *w, Closure *c, double *slopes, Error *error) {
    const SlopeRequest *r = w->request;
    bool fast =
        has_adjoint(w->dynamics.model) && !(c->regime ? c->regime->slide_count : w->orbit->jumps);
    bool backwards = r->rows * (fast ? 1 : w->size) < r->columns;
    size_t total = backwards ? r->rows : r->columns, batch = c->matrix ? TOGETHER : SMALLEST_GROUP;
    for (size_t first = 0; first < total; first += batch)
        TRY((backwards ? solve_backwards : solve_forwards)(
            w, c, first, size_min(batch, total - first), slopes, error));
    return MSS_OK;
}

/* Statistics have other centres than the search knew. */
static mss_status slopes_at_level(const SlopeWork *w, OrbitLevel level, double *slopes,
                                  Error *error) {
    Closure *own = &w->orbit->closures[level], centred;
    if (w->request->parameters == own->guess.parameters)
        return solve_for_slopes(w, own, slopes, error);
    OrbitGuess guess = own->guess;
    guess.parameters = w->request->parameters;
    mss_status status = closure_init(&centred, own->equations, guess, error);
    if (status == MSS_OK) status = solve_for_slopes(w, &centred, slopes, error);
    own->solvable &= centred.solvable;
    closure_free(&centred);
    return status;
}

/* A shift along a cycle changes no mean and no period. What the tangent makes of one is its error,
 * which a spike magnifies, and which the two levels may share. A parameter shifts the cycle by
 * about its own share of the period. */
static mss_status allow_for_shifts(const SlopeWork *w, OrbitSlopes *found, Error *error) {
    const SlopeRequest *r = w->request;
    Closure *c = &w->orbit->closures[FINE];
    if (c->equations->section == FIXED_PERIOD || !c->matrix) return MSS_OK;
    SCOPED double *shift = new_doubles(w->size, 1), *integrals = new_zeros(w->all, 1);
    if (!shift || !integrals) return OUT_OF_MEMORY(error);
    copy_doubles(shift, c->flow, w->size);
    TRY(closure_forward(c, 1, shift, NULL, integrals, error));
    for (size_t p = 0; p < r->columns; p++) {
        double size = parameter_size(r, found, p);
        for (size_t j = 0, k = p; j < r->rows; j++, k += r->columns) {
            size_t objective = r->objectives[j];
            double leak = (objective < w->all ? fabs(integrals[objective]) / c->guess.period : 0) +
                          fabs(stretch_of(c, shift) * by_stretch(w, c, objective));
            double fine = found->slopes[FINE][k], least = leak / (size > 0 ? size : 1);
            if (fabs(found->slopes[COARSE][k] - fine) < least)
                found->slopes[COARSE][k] = fine + least;
        }
    }
    return MSS_OK;
}

/* ---- From nearby orbits. */

/* The share by which the check moves the parameters. A mean may bend sooner, so shorter moves
 * follow, as long as they tell more than noise. */
#define LONGEST_CHECK 1e-4
#define SHORTEST_CHECK 1e-11

/* Moves all the user's parameters at once. changes (rows) gets what the slopes make of that, and
 * sizes (rows) the sum of its terms. */
static void move_all(const SlopeWork *w, double share, const double *slopes, double *changes,
                     double *sizes) {
    const SlopeRequest *r = w->request;
    Totals totals = w->orbit->equations.totals;
    double *values = w->moved + w->width;
    copy_doubles(w->moved, r->parameters, w->width);
    copy_doubles(values, totals.values, totals.count);
    zero_doubles(changes, r->rows);
    zero_doubles(sizes, r->rows);
    for (size_t p = 0; p < r->checked; p++) {
        double change = share * scale_of(w, p) * (p % 2 ? -1 : 1) * (0.5 + golden_fraction(p));
        move_parameter(w->dynamics.ties, r->varied[p], change, w->moved);
        add_scaled(totals.count, change, w->totals + p * totals.count, values);
        for (size_t j = 0; j < r->rows; j++)
            changes[j] += change * slopes[j * r->columns + p],
                sizes[j] += fabs(change * slopes[j * r->columns + p]);
    }
}

/* A central difference shows what no derivative sees, such as a jump in a plugin. Rows that pass
 * are marked. */
static mss_status check_slopes(const SlopeWork *w, OrbitLevel level, double share,
                               const OrbitSlopes *found, double *passed, Error *error) {
    static const double AGREEMENT = 2e-4, ERRORS = 10, OF_CURVATURE = 0.01, TELLING = 0.02;
    const SlopeRequest *r = w->request;
    SCOPED double *below = new_doubles(2, w->all + 1), *changes = new_doubles(2, r->rows);
    if (!below || !changes) return OUT_OF_MEMORY(error);
    double *above = below + w->all + 1, *sizes = changes + r->rows;
    for (int side = -1; side <= 1; side += 2) {
        move_all(w, side * share, found->slopes[FINE], changes, sizes);
        TRY(orbit_nearby(w->orbit, level, w->moved, NULL, w->moved + w->width,
                         side < 0 ? below : above, error));
    }
    for (size_t j = 0; j < r->rows; j++) {
        size_t k = r->objectives[j];
        double mean = found->means[FINE][k], doubt = fabs(mean - found->means[COARSE][k]);
        for (size_t p = j * r->columns; p < j * r->columns + r->checked; p++)
            doubt += share * scale_of(w, p % r->columns) *
                     fabs(found->slopes[FINE][p] - found->slopes[COARSE][p]);
        double allowed = AGREEMENT * (sizes[j] + share * fabs(mean)) +
                         (level == COARSE ? ERRORS : 1) * doubt +
                         OF_CURVATURE * fabs(above[k] + below[k] - 2 * mean);
        if (fabs((above[k] - below[k]) / 2 - changes[j]) <= allowed &&
            (level == COARSE || allowed <= TELLING * (sizes[j] + share * fabs(mean))))
            passed[j] = 1;
    }
    return MSS_OK;
}

/* Central differences over one step and over two. The fine slope is their extrapolation, and the
 * coarse one is as far from it as the curvature, a kink and the tolerance leave open. */
static mss_status difference_orbits(const SlopeWork *w, size_t column, OrbitSlopes *found,
                                    Error *error) {
    static const double SHARE = 3e-4, OFFSETS[] = {-2, -1, 1, 2}, KINK[] = {-0.25, 1, 1, -0.25},
                        WEIGHTS[ORBIT_LEVELS][4] = {{0, -0.5, 0.5, 0},
                                                    {1.0 / 12, -8.0 / 12, 8.0 / 12, -1.0 / 12}};
    const SlopeRequest *r = w->request;
    Totals totals = w->orbit->equations.totals;
    SCOPED double *means = new_doubles(w->all + 1, 1), *kinks = new_zeros(r->rows, 1);
    if (!means || !kinks) return OUT_OF_MEMORY(error);
    double step = SHARE * scale_of(w, column);
    double *start = w->moved + w->width, *values = start + w->orbit->equations.p.n;
    for (size_t k = 0; k < sizeof OFFSETS / sizeof *OFFSETS; k++) {
        TRY(move_one(w, column, OFFSETS[k] * step, error));
        copy_doubles(values, totals.values, totals.count);
        add_scaled(totals.count, OFFSETS[k] * step, w->totals + column * totals.count, values);
        TRY(orbit_nearby(w->orbit, FINE, w->moved, start, values, means, error));
        found->verified &= isfinite(means[w->all]);
        for (size_t j = 0; j < r->rows; j++) {
            double change = means[r->objectives[j]] - found->means[FINE][r->objectives[j]];
            kinks[j] += KINK[k] * change;
            for (OrbitLevel level = 0; level < ORBIT_LEVELS; level++)
                found->slopes[level][j * r->columns + column] += WEIGHTS[level][k] * change / step;
        }
    }
    for (size_t j = 0; j < r->rows; j++) {
        double *coarse = found->slopes[COARSE] + j * r->columns + column,
               fine = found->slopes[FINE][j * r->columns + column],
               mean = found->means[FINE][r->objectives[j]];
        double noise =
            fabs(mean - found->means[COARSE][r->objectives[j]]) / 10 + 1e-12 * fabs(mean);
        *coarse = fine + fabs(*coarse - fine) + (noise + fabs(kinks[j])) / step;
        /* The two levels of a rest share the rounding of f, which its neighbours do not. */
        double *other = found->means[COARSE] + r->objectives[j];
        if (w->orbit->kind == MOTION_STEADY)
            *other = mean + fmax(fabs(*other - mean), 2 * fabs(kinks[j]));
    }
    return MSS_OK;
}

/* Where spikes have blurred the tangents, differences may be sharper, or show them to be off. They
 * are taken for a few parameters. */
static mss_status sharpen(const SlopeWork *w, OrbitSlopes *found, Error *error) {
    enum { MOST_COLUMNS = 8 };
    static const double BLURRED = 1e-7;
    const SlopeRequest *r = w->request;
    double *fine = found->slopes[FINE], *coarse = found->slopes[COARSE];
    SCOPED double *differenced = new_zeros(ORBIT_LEVELS * r->rows, r->columns);
    if (!differenced) return OUT_OF_MEMORY(error);
    OrbitSlopes other = *found;
    other.slopes[COARSE] = differenced, other.slopes[FINE] = differenced + r->rows * r->columns;
    for (size_t p = 0, left = MOST_COLUMNS; left && p < r->checked; p++) {
        bool blurred = false;
        for (size_t j = 0, k = p; j < r->rows; j++, k += r->columns)
            blurred |= fabs(fine[k] - coarse[k]) >
                       BLURRED * (fabs(fine[k]) +
                                  fabs(found->means[FINE][r->objectives[j]]) / scale_of(w, p));
        if (!blurred) continue;
        left--, other.verified = true;
        TRY(difference_orbits(w, p, &other, error));
        for (size_t k = p; other.verified && k < r->rows * r->columns; k += r->columns)
            if (fabs(other.slopes[FINE][k] - other.slopes[COARSE][k]) <
                fmax(fabs(fine[k] - coarse[k]), fabs(fine[k] - other.slopes[FINE][k])) / 2)
                fine[k] = other.slopes[FINE][k], coarse[k] = other.slopes[COARSE][k];
    }
    return MSS_OK;
}

static mss_status find_slopes(const SlopeWork *w, OrbitSlopes *found, Error *error) {
    enum { MOST_DIFFERENCED = 500 };
    if (w->orbit->neutral) {
        found->verified = w->request->columns <= MOST_DIFFERENCED;
        for (size_t p = 0; found->verified && p < w->request->columns; p++)
            TRY(difference_orbits(w, p, found, error));
        return MSS_OK;
    }
    TRY(find_stretches(w, error));
    for (OrbitLevel level = 0; level < ORBIT_LEVELS; level++) {
        TRY(find_total_slopes(w, level, error));
        TRY(slopes_at_level(w, level, found->slopes[level], error));
        if (!w->orbit->closures[level].solvable) return MSS_OK;
    }
    TRY(allow_for_shifts(w, found, error));
    size_t rows = w->request->rows;
    SCOPED double *passed = new_zeros(rows, 1);
    if (!passed) return OUT_OF_MEMORY(error);
    double share = LONGEST_CHECK;
    for (OrbitLevel level = COARSE; !found->verified && share > SHORTEST_CHECK; level = FINE) {
        TRY(check_slopes(w, level, share, found, passed, error));
        if (level == FINE) share /= 10;
        found->verified = dot_in_order(rows, passed, passed) == (double)rows;
    }
    if (!found->verified || w->orbit->equations.section == FIXED_PERIOD) return MSS_OK;
    return sharpen(w, found, error);
}

mss_status orbit_slopes(const SlopeRequest *request, OrbitSlopes *found, Error *error) {
    Orbit *orbit = request->attractor->orbit;
    const OrbitEquations *e = &orbit->equations;
    size_t width = e->p.dynamics.model->parameter_count;
    SCOPED double *totals = new_zeros(request->columns, e->totals.count),
                  *stretches = new_zeros(request->columns, 1),
                  *moved = new_zeros(width + e->p.n + e->totals.count, 1);
    if (!totals || !stretches || !moved) return OUT_OF_MEMORY(error);
    SlopeWork w = {request, orbit,  e->p.dynamics, e->size, objective_count(e),
                   width,   totals, stretches,     moved};
    found->verified = false;
    return find_slopes(&w, found, error);
}
