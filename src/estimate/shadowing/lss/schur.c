#include "estimate/shadowing/lss/schur.h"

#include "base/linalg.h"

/* v's part along the flow dies away in the time alpha / |f|. That must be short, or the ends of the
 * trajectory and gamma take over from eta. Tying it to the segment keeps alpha free of units. */
#define DILATION_TIME 0.125 /* in segments */

double dilation_weight(const Intervals *grid) {
    double squares = 0;
    for (size_t m = 0; m < grid->count; m++) {
        const double *flow = interval_at(grid, m).flow;
        squares += dot_in_order(grid->segments->n, flow, flow);
    }
    return DILATION_TIME * grid->segments->propagator.duration *
           sqrt(squares / (double)grid->count);
}

/* In segments. */
static double length_of(const Intervals *grid, size_t m) {
    return grid->lengths[m % grid->per_segment] / grid->segments->propagator.duration;
}

/* The entries of D for v_m, by the trapezoidal rule, and for xi_m. */
static double freedom_of_v(const Intervals *grid, size_t m) {
    return 2 / ((m ? length_of(grid, m - 1) : 0) + (m < grid->count ? length_of(grid, m) : 0));
}

static double freedom_of_xi(const Schur *schur, size_t m) {
    if (schur->alpha == 0) return 0;
    double ratio = schur->grid->segments->propagator.duration / schur->alpha;
    return length_of(schur->grid, m) * ratio * ratio;
}

double slack_at(const Schur *schur, size_t m) {
    return schur->gamma * length_of(schur->grid, m);
}

mss_status schur_factor(const Schur *schur, Meter meter, bool *singular, Error *error) {
    const Intervals *grid = schur->grid;
    size_t n = grid->segments->n;
    double *below = schur->factors + grid->count * n * n;
    *singular = false;
    for (size_t m = 0; m < grid->count && !*singular; m++) {
        if (control_stopped(grid->segments->propagator.control)) return PAUSED(error);
        Interval at = interval_at(grid, m);
        double *block = schur->factors + m * n * n, freedom = freedom_of_v(grid, m);
        double dilation = freedom_of_xi(schur, m),
               diagonal = freedom_of_v(grid, m + 1) + slack_at(schur, m);
        gram_product(n, n, freedom, at.phi, 0, block);
        for (size_t k = 0; k < n; k++) {
            add_scaled(n, dilation * at.flow[k], at.flow, block + k * n);
            block[k * n + k] += diagonal;
        }
        if (m) {
            copy_doubles(below, at.phi, n * n);
            triangular_solve(n, block - n * n, false, n, below);
            gram_product(n, n, -freedom * freedom, below, 1, block);
        }
        *singular = !cholesky(n, block);
        meter_count(meter, m + 1, grid->count);
    }
    return MSS_OK;
}

static void divide_by_block(const Schur *schur, size_t m, double *vector) {
    size_t n = schur->grid->segments->n;
    triangular_solve(n, schur->factors + m * n * n, false, 1, vector);
    triangular_solve(n, schur->factors + m * n * n, true, 1, vector);
}

void schur_solve(const Schur *schur, double *w, double *scratch) {
    const Intervals *grid = schur->grid;
    size_t n = grid->segments->n;
    for (size_t m = 0; m < grid->count; m++) {
        if (m)
            multiply(A_BT, 1, n, n, freedom_of_v(grid, m), w + (m - 1) * n,
                     interval_at(grid, m).phi, 1, w + m * n);
        divide_by_block(schur, m, w + m * n);
    }
    for (size_t m = grid->count - 1; m > 0; m--) {
        multiply(A_B, 1, n, n, freedom_of_v(grid, m), w + m * n, interval_at(grid, m).phi, 0,
                 scratch);
        divide_by_block(schur, m - 1, scratch);
        add_scaled(n, 1, scratch, w + (m - 1) * n);
    }
}

void apply_constraints(const Intervals *grid, const double *x, double *w) {
    size_t n = grid->segments->n;
    for (size_t m = 0; m < grid->count; m++, x += n + 1, w += n) {
        Interval at = interval_at(grid, m);
        copy_doubles(w, x + n + 1, n);
        multiply(A_BT, 1, n, n, -1, x, at.phi, 1, w);
        add_scaled(n, -x[n], at.flow, w);
    }
}

void apply_constraints_transposed(const Intervals *grid, const double *w, double *x) {
    size_t n = grid->segments->n;
    zero_doubles(x, n);
    for (size_t m = 0; m < grid->count; m++, x += n + 1, w += n) {
        Interval at = interval_at(grid, m);
        multiply(A_B, 1, n, n, -1, w, at.phi, 1, x);
        x[n] = -dot_in_order(n, at.flow, w);
        copy_doubles(x + n + 1, w, n);
    }
    x[n] = 0;
}

void apply_freedoms(const Schur *schur, double *x) {
    size_t n = schur->grid->segments->n;
    for (size_t m = 0; m <= schur->grid->count; m++, x += n + 1) {
        scale_by(n, freedom_of_v(schur->grid, m), x);
        x[n] *= freedom_of_xi(schur, m);
    }
}
