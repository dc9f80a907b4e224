/* Solves with a BandFactor. */
#include "propagator/stiff/band.h"

#define INLINE static inline __attribute__((always_inline))

/* ---- A narrow band and one vector, with a chunk of the rows in each lane. All chunks run once
 * from zero. Their ends then give the true start of each, for a second run. */

enum { FORWARDS, BACKWARDS, BLOCKS = CHUNKS / LANES, CHAINS = BLOCKS * PARTS };

/* The latest results of each chunk, with the newest first. */
typedef union {
    double of[NARROW][CHUNKS];
    Vector chains[NARROW][CHAINS];
} ChunkHistory;

typedef enum { NO_SOURCE, ENDS_ONLY, IN_PLACE } ChunkRun;

INLINE void run_chunks(const BandChunks *chunks, size_t rows, size_t reach, int way, ChunkRun run,
                       Vector *values, ChunkHistory *latest) {
    const Vector *coefficients = (const Vector *)chunks->coefficients[way];
    const Vector *weights = (const Vector *)chunks->weights;
    Vector recent[NARROW][CHAINS];
    memcpy(recent, latest, reach * sizeof recent[0]);
    for (size_t done = 0; done < rows; done++) {
        size_t row = way == BACKWARDS ? rows - 1 - done : done;
#pragma GCC unroll 8
        for (size_t c = 0; c < CHAINS; c++) {
            size_t k = (c / PARTS * rows + row) * PARTS + c % PARTS;
            Vector value = run == NO_SOURCE ? (Vector){0} : values[k];
#pragma GCC unroll 4
            for (size_t d = reach; d > 0; d--) {
                value -= coefficients[(d - 1) * rows * CHAINS + k] * recent[d - 1][c];
                recent[d - 1][c] = d > 1 ? recent[d - 2][c] : value;
            }
            if (run == IN_PLACE) values[k] = way == FORWARDS ? value * weights[k] : value;
        }
    }
    memcpy(latest, recent, reach * sizeof recent[0]);
}

INLINE void substitute(const BandChunks *chunks, size_t rows, size_t reach, int way,
                       Vector *values) {
    ChunkHistory ends, starts;
    memset(&ends, 0, reach * sizeof ends.of[0]);
    run_chunks(chunks, rows, reach, way, ENDS_ONLY, values, &ends);
    double carried[NARROW] = {0};
    for (size_t done = 0; done < CHUNKS; done++) {
        size_t c = way == BACKWARDS ? CHUNKS - 1 - done : done;
        for (size_t i = 0; i < reach; i++) starts.of[i][c] = carried[i];
        for (size_t i = 0; i < reach; i++) {
            carried[i] = ends.of[i][c];
            for (size_t j = 0; j < reach; j++)
                carried[i] += chunks->transfer[way][i][j][c] * starts.of[j][c];
        }
    }
    run_chunks(chunks, rows, reach, way, IN_PLACE, values, &starts);
}

/* The rows that every lane of a block has, if its chunks start with n entries to go. */
static size_t full_rows(size_t n, size_t rows) {
    return size_min(rows, n - size_min(n, (LANES - 1) * rows));
}

/* The compiler makes the first loop of these two into transposes of registers. */
static void cut(size_t n, size_t rows, const double *restrict line, double *restrict block) {
    size_t full = full_rows(n, rows);
    for (size_t row = 0; row < full; row++)
        for (size_t lane = 0; lane < LANES; lane++)
            block[row * LANES + lane] = line[lane * rows + row];
    for (size_t row = full; row < rows; row++)
        for (size_t lane = 0; lane < LANES; lane++)
            block[row * LANES + lane] = lane * rows + row < n ? line[lane * rows + row] : 0;
}

static void join(size_t n, size_t rows, const double *restrict block, double *restrict line) {
    size_t full = full_rows(n, rows);
#pragma omp simd
    for (size_t row = 0; row < full; row++)
#pragma GCC unroll 8
        for (size_t lane = 0; lane < LANES; lane++)
            line[lane * rows + row] = block[row * LANES + lane];
    for (size_t row = full; row < rows; row++)
        for (size_t lane = 0; lane < LANES; lane++)
            if (lane * rows + row < n) line[lane * rows + row] = block[row * LANES + lane];
}

/* work is (2, chunked_size). */
static void solve_in_chunks(const BandFactor *factor, const double *in, double *out, double *work) {
    const Band *band = factor->band;
    size_t n = band->n, padded = chunked_size(n), rows = padded / CHUNKS;
    double *line = work, *blocks = work + padded;
    for (size_t k = 0; band->renumbered && k < n; k++) line[k] = in[band->order[k]];
    for (size_t first = 0; first < padded; first += rows * LANES)
        cut(n - first, rows, (band->renumbered ? line : in) + first, blocks + first);
#pragma GCC unroll 2
    for (int way = FORWARDS; way <= BACKWARDS; way++) {
        if (factor->reach == NARROW)
            substitute(&factor->chunks, rows, NARROW, way, (Vector *)blocks);
        else
            substitute(&factor->chunks, rows, NARROW / 2, way, (Vector *)blocks);
    }
    for (size_t first = 0; first < padded; first += rows * LANES)
        join(n - first, rows, blocks + first, (band->renumbered ? line : out) + first);
    for (size_t k = 0; band->renumbered && k < n; k++) out[band->order[k]] = line[k];
}

/* n numbers that lie `stride` apart. The rows beyond them stay zero. */
static void cut_numbers(size_t n, const double *numbers, size_t stride, double *blocks) {
    size_t rows = chunked_size(n) / CHUNKS;
    for (size_t c = 0; c * rows < n; c++) {
        double *lane = blocks + c / LANES * rows * LANES + c % LANES;
        for (size_t row = 0; row < size_min(rows, n - c * rows); row++)
            lane[row * LANES] = numbers[(c * rows + row) * stride];
    }
}

void ISA_SYMBOL(fill_chunks)(BandFactor *factor) {
    BandChunks *chunks = &factor->chunks;
    size_t n = factor->band->n, reach = factor->reach, padded = chunked_size(n);
    cut_numbers(n, factor->inverse_diagonal, 1, chunks->weights);
    for (int way = FORWARDS; way <= BACKWARDS; way++) {
        const double *coefficients = way == FORWARDS ? factor->forward[0] : factor->backward[0];
        for (size_t d = 0; d < reach; d++)
            cut_numbers(n, coefficients + d, reach, chunks->coefficients[way] + d * padded);
        for (size_t j = 0; j < reach; j++) {
            ChunkHistory unit = {0};
            for (size_t c = 0; c < CHUNKS; c++) unit.of[j][c] = 1;
            if (reach == NARROW)
                run_chunks(chunks, padded / CHUNKS, NARROW, way, NO_SOURCE, NULL, &unit);
            else
                run_chunks(chunks, padded / CHUNKS, NARROW / 2, way, NO_SOURCE, NULL, &unit);
            for (size_t i = 0; i < reach; i++)
                copy_doubles(chunks->transfer[way][i][j], unit.of[i], CHUNKS);
        }
    }
}

/* ---- Any band, row by row. */

#define TYPE Vector
#define STRIDE PARTS
#define NAME solve_part
#include "propagator/stiff/substitution.h"

#define TYPE double
#define STRIDE 1
#define NAME solve_one
#include "propagator/stiff/substitution.h"

void ISA_SYMBOL(band_solve)(const StiffFactor *factor, size_t lanes, bool transposed,
                            const double *in, double *out, double *work) {
    const BandFactor *numbers = factor->numbers;
    if (lanes == 1 && !transposed && numbers->chunks.ready) {
        solve_in_chunks(numbers, in, out, work);
        return;
    }
    if (lanes == 1) solve_one(numbers, transposed, in, out);
    for (size_t part = 0; lanes > 1 && part < PARTS; part++)
        solve_part(numbers, transposed, (const Vector *)in + part, (Vector *)out + part);
}
