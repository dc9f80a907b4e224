#include "estimate/shadowing/mss/partial_svd.h"

#include <math.h>

#include "base/linalg.h"
#include "base/memory.h"
#include "base/random.h"
#include "estimate/shadowing/segments/reuse.h"

/* The paper iterates on two spare vectors. More of them speed up an iteration to convergence. */
enum { SPARE = 2, SPARE_TO_CONVERGE = 8, MOST_ROUNDS = 100, FIRST_GUESS = 14 };
static const double CONVERGED = 1e-9; /* the vectors' error is about its square root */

size_t kept_modes(ModeRequest request, size_t count, const double *sigma) {
    if (request.modes) return size_min(request.modes, count);
    size_t kept = 1;
    while (kept < count && sigma[kept] > request.threshold) kept++;
    return kept;
}

typedef struct {
    const LinearMaps *maps;
    size_t count;             /* vectors in each subspace */
    double *left, *right;     /* (width, count, rows) and (width, count, columns) */
    double *sigma, *previous; /* (width, count) */
    bool with_values;
} Iteration;

static mss_status normalize_right(void *context, size_t map, Error *error) {
    const Iteration *it = context;
    size_t length = it->maps->columns;
    return orthonormalize(it->count, length, it->right + map * it->count * length, NULL, error);
}

static mss_status normalize_left(void *context, size_t map, Error *error) {
    const Iteration *it = context;
    double *vectors = it->left + map * it->count * it->maps->rows;
    if (!it->with_values) return orthonormalize(it->count, it->maps->rows, vectors, NULL, error);
    return singular_values(it->count, it->maps->rows, vectors, it->sigma + map * it->count, NULL,
                           error);
}

static bool converged(const Iteration *it, ModeRequest request) {
    for (size_t map = 0; map < it->maps->width; map++) {
        const double *sigma = it->sigma + map * it->count, *old = it->previous + map * it->count;
        for (size_t j = kept_modes(request, it->count, sigma); j-- > 0;)
            if (fabs(sigma[j] - old[j]) > CONVERGED * sigma[j] + 1e-14 * sigma[0]) return false;
    }
    return true;
}

/* Whether some map has modes above the threshold among its spare vectors too. */
static bool too_few(const Iteration *it, ModeRequest request, size_t modes) {
    for (size_t map = 0; !request.modes && map < it->maps->width; map++)
        if (kept_modes(request, it->count, it->sigma + map * it->count) > modes)
            return it->count < it->maps->rows;
    return false;
}

static mss_status pause_after(const Iteration *it, size_t modes, size_t round, Error *error) {
    const LinearMaps *maps = it->maps;
    record_integer(maps->work, "/modes", modes);
    record_integer(maps->work, "/rounds", round);
    record_copy(maps->work, "/left", SHAPE(maps->width * it->count, maps->rows), it->left);
    record_copy(maps->work, "/sigma", SHAPE(maps->width * it->count), it->sigma);
    if (maps->work->failed) return OUT_OF_MEMORY(error);
    return control_paused(maps->control) ? PAUSED(error) : MSS_OK;
}

/* Takes over the stored rounds, if they had so many modes. */
static mss_status recall(Iteration *it, size_t modes, size_t rounds, size_t *done, Error *error) {
    const LinearMaps *maps = it->maps;
    SegmentReuse reuse = {.record = maps->work, .error = error};
    size_t stored;
    TRY(record_get_integer(maps->work, "/modes", SIZE_MAX, &stored, error));
    if (stored != modes) return MSS_OK;
    TRY(record_get_integer(maps->work, "/rounds", rounds - 1, done, error));
    TRY(reuse_all(&reuse, "/left", SHAPE(maps->width * it->count, maps->rows), it->left));
    return reuse_all(&reuse, "/sigma", SHAPE(maps->width * it->count), it->sigma);
}

/* Starting with the transpose gives the left vectors the benefit of all 2 q applications. */
static mss_status iterate(Iteration *it, ModeRequest request, size_t modes, Error *error) {
    const LinearMaps *maps = it->maps;
    size_t size = it->count * maps->rows, rounds = request.rounds ? request.rounds : MOST_ROUNDS;
    TRY(random_probes(0, size, it->left, error));
    for (size_t map = 1; map < maps->width; map++)
        copy_doubles(it->left + map * size, it->left, size);
    size_t done = 0;
    if (maps->work && maps->work->count) TRY(recall(it, modes, rounds, &done, error));
    for (size_t round = done + 1; round <= rounds; round++) {
        if (control_stopped(maps->control)) return PAUSED(error);
        it->with_values = round == rounds || !request.rounds;
        copy_doubles(it->previous, it->sigma, maps->width * it->count);
        TRY(maps->apply(maps->context, true, it->count, it->left, it->right, error));
        TRY(parallel_for(maps->control, maps->width, normalize_right, it, error));
        TRY(maps->apply(maps->context, false, it->count, it->right, it->left, error));
        TRY(parallel_for(maps->control, maps->width, normalize_left, it, error));
        meter_count(maps->meter, round, rounds);
        if (!request.rounds && (converged(it, request) || too_few(it, request, modes))) break;
        if (maps->work && round < rounds) TRY(pause_after(it, modes, round, error));
    }
    return MSS_OK;
}

static mss_status keep_modes(const Iteration *it, ModeRequest request, Matrix *vectors,
                             Matrix *values, Error *error) {
    size_t rows = it->maps->rows;
    for (size_t map = 0; map < it->maps->width; map++) {
        size_t kept = kept_modes(request, it->count, it->sigma + map * it->count);
        TRY(matrix_resize(&vectors[map], kept, rows, error));
        TRY(matrix_resize(&values[map], kept, 1, error));
        copy_doubles(vectors[map].values, it->left + map * it->count * rows, kept * rows);
        copy_doubles(values[map].values, it->sigma + map * it->count, kept);
    }
    return MSS_OK;
}

mss_status partial_svd(const LinearMaps *maps, ModeRequest request, Matrix *vectors, Matrix *values,
                       Error *error) {
    size_t spare = request.rounds ? SPARE : SPARE_TO_CONVERGE;
    size_t modes = request.modes ? request.modes : FIRST_GUESS;
    if (maps->work && maps->work->count && !request.modes)
        TRY(record_get_integer(maps->work, "/modes", 4 * maps->rows + FIRST_GUESS, &modes, error));
    for (;; modes = 2 * modes + SPARE) {
        size_t count = size_min(modes + spare, maps->rows), total = maps->width * count;
        Iteration it = {.maps = maps,
                        .count = count,
                        .left = new_doubles(total, maps->rows),
                        .right = new_doubles(total, maps->columns),
                        .sigma = new_zeros(total, 1),
                        .previous = new_doubles(total, 1)};
        mss_status status = it.left && it.right && it.sigma && it.previous
                                ? iterate(&it, request, modes, error)
                                : OUT_OF_MEMORY(error);
        bool again = status == MSS_OK && too_few(&it, request, modes);
        if (status == MSS_OK && !again) status = keep_modes(&it, request, vectors, values, error);
        free(it.left);
        free(it.right);
        free(it.sigma);
        free(it.previous);
        if (!again) return status;
    }
}
