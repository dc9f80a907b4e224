#include "estimate/shadowing/segments/method.h"

#include "base/linalg.h"
#include "base/outputs.h"

mss_status method_open(const MethodType *type, const MethodRequest *request, Segments *segments,
                       Method **method, Error *error) {
    Method *own = new_array(1, type->size);
    if (!own) return OUT_OF_MEMORY(error);
    *own = (Method){type, *request, .segments = segments};
    mss_status status = type->open(own, error);
    if (status == MSS_OK)
        *method = own;
    else
        method_close(own);
    return status;
}

void method_close(Method *method) {
    if (!method) return;
    method->type->close(method);
    free(method->shares.values);
    free(method);
}

void announce_stage(const Method *method, const char *label, double from, double to) {
    StageClock *clock = method->request.clock;
    if (!clock->current || strcmp(clock->current, label) != 0) stage_begin(clock, label, from, to);
}

size_t rung_size(const Method *method) {
    const Selection *selection = method->request.selection;
    return size_product(selection->objective_count * selection->parameter_count,
                        method->segments->count);
}

mss_status reserve_shares(Method *method, Error *error) {
    size_t rungs = method->request.ladder.count;
    if (method->shares.rows >= rungs) return MSS_OK;
    return matrix_resize(&method->shares, rungs, rung_size(method), error);
}

bool has_solve(const Method *method, const Work *outer, const char *proof) {
    return !work_outdated(outer, RESULT_CHANGES & ~AFFECTS_HORIZON) &&
           (!outer->resumed ||
            method->segments->trajectory->earlier_count == method->segments->count) &&
           work_has(outer, proof, method->solving);
}

mss_status declare_ladder(Method *method, const char *name, const Work *outer) {
    Ladder *ladder = &method->request.ladder;
    Work work = work_group(outer, "solver/");
    method->solving = true;
    if (!work.resumed) {
        record_text(work.record, fact_path(FACT_METHOD), name);
        work_array(&work, "gammas", SHAPE(ladder->count), ladder->gammas);
        return work.status;
    }
    size_t stored = declared_rows(&work, "gammas", 0);
    ladder->count = size_min(size_max(stored, ladder->count), ladder->limit);
    list_add(&work.reuse->reused,
             work_has(outer, "result/sensitivity", false) ? "the solution" : "the solve so far");
    return reserve_shares(method, work.error);
}

double adjoint_calls(const Propagator *p) {
    return p->can.own_adjoint ? 1 : (double)(p->n + p->dynamics.model->parameter_count);
}

void cholesky_solve(size_t n, const double *factor, size_t count, double *vectors) {
    triangular_solve(n, factor, false, count, vectors);
    triangular_solve(n, factor, true, count, vectors);
}

static double weight_at(const Recurrence *r, size_t k) {
    return r->weights ? r->weights[k] : 1;
}

bool recurrence_factor(const Recurrence *r, size_t k) {
    size_t n = r->n;
    const double *transfer = r->transfers + k * r->stride;
    double *block = r->factors + k * n * n, *below = r->factors + r->count * n * n;
    double weight = weight_at(r, k);
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j < n; j++)
            below[i * n + j] = transfer[r->transposed ? j * n + i : i * n + j];
    gram_product(n, n, weight, below, 1, block);
    if (k) {
        triangular_solve(n, block - n * n, false, n, below);
        gram_product(n, n, -weight * weight, below, 1, block);
    }
    return cholesky(n, block);
}

void recurrence_solve(const Recurrence *r, double *w, double *scratch) {
    size_t n = r->n;
    for (size_t k = 0; k < r->count; k++) {
        if (k)
            multiply(r->transposed ? A_B : A_BT, 1, n, n, weight_at(r, k), w + (k - 1) * n,
                     r->transfers + k * r->stride, 1, w + k * n);
        cholesky_solve(n, r->factors + k * n * n, 1, w + k * n);
    }
    for (size_t k = r->count - 1; k > 0; k--) {
        multiply(r->transposed ? A_BT : A_B, 1, n, n, weight_at(r, k), w + k * n,
                 r->transfers + k * r->stride, 0, scratch);
        cholesky_solve(n, r->factors + (k - 1) * n * n, 1, scratch);
        add_scaled(n, 1, scratch, w + (k - 1) * n);
    }
}

void orthonormalize_few(size_t count, size_t n, double *vectors, double *logarithms) {
    double transfer[LARGEST_SEARCHED_CHAOS * LARGEST_SEARCHED_CHAOS];
    factor_vectors(n, count, count, vectors, transfer);
    for (size_t j = 0; j < count; j++) logarithms[j] += log(fmax(transfer[j * count + j], 1e-100));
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
                 "%zu neutral direction%s left over beside the chaos, so shadowing's sensitivity "
                 "may be wrong; " DECLARE_IT,
                 bounded, bounded > 1 ? "s are" : " is");
}
