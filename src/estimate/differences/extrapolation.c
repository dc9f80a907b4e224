/* The value at a move x is the limit, plus a power series in x / reach, plus a fine structure that
 * differs from move to move. A move beyond the reach, or beyond a bifurcation, says nothing.
 * The coefficients are normal numbers of the series' scale. So for each guess at the reach, the
 * fine structure and the bifurcation, the limit follows by generalised least squares, and Bayes'
 * rule weighs the guesses. */
#include "estimate/differences/extrapolation.h"

#include <math.h>

#include "estimate/differences/thresholds.h"

typedef double Covariance[MOST_MOVES][MOST_MOVES];

/* In units of the scale. */
typedef struct {
    double chance; /* its logarithm, until the guesses are weighed */
    double limit, variance;
    double weights[MOST_MOVES];
} Guess;

/* Overwrites the covariance by its Cholesky factor. */
static Guess fit_limit(size_t n, Covariance c, const double *values) {
    double ones[MOST_MOVES], y[MOST_MOVES], determinant = 1, precision = 0, product = 0,
                                            squares = 0;
    for (size_t i = 0; i < n; i++) {
        ones[i] = 1, y[i] = values[i];
        for (size_t j = 0; j < i; j++) {
            for (size_t k = 0; k < j; k++) c[i][j] -= c[i][k] * c[j][k];
            c[i][j] /= c[j][j];
            c[i][i] -= c[i][j] * c[i][j];
            ones[i] -= c[i][j] * ones[j], y[i] -= c[i][j] * y[j];
        }
        determinant *= c[i][i];
        c[i][i] = sqrt(c[i][i]);
        ones[i] /= c[i][i], y[i] /= c[i][i];
        precision += ones[i] * ones[i], product += ones[i] * y[i];
    }
    Guess guess = {.limit = product / precision, .variance = 1 / precision};
    for (size_t i = n; i-- > 0;) {
        squares += pow(y[i] - guess.limit * ones[i], 2);
        guess.weights[i] = ones[i] / precision;
        for (size_t j = i + 1; j < n; j++) guess.weights[i] -= c[j][i] * guess.weights[j];
        guess.weights[i] /= c[i][i];
    }
    guess.chance = -(squares + log(determinant * precision)) / 2;
    return guess;
}

/* A central difference of a smooth mean has even powers alone. One near a kink has all. */
static void series_covariance(const Series *s, double reach, bool smooth, Covariance c) {
    enum { TERMS = 3 };
    double terms[MOST_MOVES][TERMS];
    for (size_t i = 0; i < s->count; i++) {
        double x = s->moves[i] / reach, factor = x > 1 ? 0 : smooth ? x * x : x;
        for (size_t k = 0; k < TERMS; k++) terms[i][k] = factor * (k ? terms[i][k - 1] : 1);
        for (size_t j = 0; j <= i; j++) {
            c[i][j] = 0;
            for (size_t k = 0; k < TERMS; k++) c[i][j] += terms[i][k] * terms[j][k];
        }
        c[i][i] = c[i][i] * (1 + 1e-11) + pow(s->values[i].error / s->scale, 2) + 1e-14;
    }
}

enum {
    MOST_REACHES = 20,
    MOST_CUT = 2,
    STRUCTURES = sizeof FINE_STRUCTURES / sizeof *FINE_STRUCTURES
};

typedef struct {
    size_t count;
    Guess all[MOST_REACHES * 2 * STRUCTURES * (MOST_CUT + 1)];
} Guesses;

static void add_guesses(const Series *s, const double *values, double reach, bool smooth,
                        Guesses *guesses) {
    Covariance base, c;
    series_covariance(s, reach, smooth, base);
    double kink = KINK_CHANCE * (s->chaotic ? fmin(fmax(s->fineness / KINKY_FINENESS, 0.1), 1) : 1);
    double chance = fmin(reach / s->reach, 1) * (smooth ? 1 - kink : kink);
    for (size_t k = 0; k < (s->fineness > 0 ? STRUCTURES : 1); k++)
        for (size_t cut = 0; cut <= MOST_CUT && cut < s->count; cut++) {
            for (size_t i = 0; i < s->count; i++) {
                for (size_t j = 0; j <= i; j++) c[i][j] = base[i][j];
                c[i][i] += pow(s->fineness * FINE_STRUCTURES[k].size, 2);
                c[i][i] += i + cut >= s->count || s->moves[i] > reach ? 1 + pow(values[i], 2) : 0;
            }
            Guess guess = fit_limit(s->count, c, values);
            guess.chance += log(chance * FINE_STRUCTURES[k].chance *
                                (cut ? BIFURCATION_CHANCE / (double)cut : 1));
            if (isfinite(guess.chance)) guesses->all[guesses->count++] = guess;
        }
}

/* Makes the chances add up to 1, and drops the guesses that do not matter. */
static void weigh_guesses(Guesses *guesses) {
    double best = -INFINITY, total = 0;
    size_t kept = 0;
    for (size_t k = 0; k < guesses->count; k++) best = fmax(best, guesses->all[k].chance);
    for (size_t k = 0; k < guesses->count; k++) {
        if (guesses->all[k].chance < best - 7) continue;
        guesses->all[kept] = guesses->all[k];
        total += guesses->all[kept].chance = exp(guesses->all[k].chance - best);
        kept++;
    }
    guesses->count = kept;
    for (size_t k = 0; k < kept; k++) guesses->all[k].chance /= total;
}

/* The mixture has long tails, so its error is half the distance that holds the truth as often as
 * two standard deviations do. */
static double mixture_error(const Guesses *guesses, double centre) {
    enum { BISECTIONS = 10 };
    double low = INFINITY, high = 0;
    for (const Guess *g = guesses->all; g < guesses->all + guesses->count; g++) {
        low = fmin(low, sqrt(g->variance));
        high = fmax(high, sqrt(g->variance) + fabs(g->limit - centre) / 2);
    }
    for (size_t k = 0; k < BISECTIONS; k++) {
        double error = sqrt(low * high), outside = 0;
        for (const Guess *g = guesses->all; g < guesses->all + guesses->count; g++) {
            double width = sqrt(2 * g->variance), gap = g->limit - centre;
            outside +=
                g->chance * (erfc((2 * error - gap) / width) + erfc((2 * error + gap) / width)) / 2;
        }
        *(outside > erfc(M_SQRT2) ? &low : &high) = error;
    }
    return sqrt(low * high);
}

Limit extrapolate(const Series *s) {
    Limit limit = {s->values[0].value, s->values[0].error, 0, {1}};
    if (!(s->scale > 0) || !isfinite(s->scale)) return limit;
    double values[MOST_MOVES], origin = 0, total = 0;
    for (size_t i = 0; i < s->count; i++) {
        double weight =
            1 / (pow(s->values[i].error / s->scale, 2) + pow(s->moves[i], 2) * 1e-3 + 1e-14);
        origin += weight * s->values[i].value, total += weight;
    }
    origin /= total;
    for (size_t i = 0; i < s->count; i++) values[i] = (s->values[i].value - origin) / s->scale;
    Guesses guesses;
    guesses.count = 0;
    double least = fmin(s->moves[0], 1);
    for (int k = 0; k < MOST_REACHES && ldexp(LONGEST_REACH, -k) >= least; k++)
        for (int smooth = 0; smooth < 2; smooth++)
            add_guesses(s, values, ldexp(LONGEST_REACH, -k), smooth, &guesses);
    weigh_guesses(&guesses);
    if (!guesses.count) return limit;
    double centre = 0, squares = 0;
    limit.weights[0] = 0;
    for (const Guess *g = guesses.all; g < guesses.all + guesses.count; g++) {
        centre += g->chance * g->limit;
        for (size_t i = 0; i < s->count; i++) limit.weights[i] += g->chance * g->weights[i];
    }
    for (size_t i = 0; i < s->count; i++) squares += pow(limit.weights[i] * s->values[i].error, 2);
    limit.value = origin + centre * s->scale;
    limit.noise = sqrt(squares);
    limit.spread = sqrt(fmax(pow(mixture_error(&guesses, centre) * s->scale, 2) - squares, 0));
    return limit;
}

bool is_rough(const Series *s, double errors, size_t *end) {
    for (*end = 0; *end < s->count && (s->chaotic ? s->moves[*end] <= 1 || *end < 2 : *end < 2);)
        ++*end;
    for (size_t a = *end - size_min(*end, 3); a < *end; a++)
        for (size_t b = a + 1; b < *end; b++) {
            Estimate x = s->values[a], y = s->values[b];
            double gap = fabs(x.value - y.value);
            if (s->moves[b] <= USUAL_REACH &&
                gap > ROUGH_GAP *
                          fmax(fmax(fabs(x.value), fabs(y.value)), s->chaotic ? 0 : s->scale) &&
                gap > errors * hypot(x.error, y.error))
                return true;
        }
    return false;
}
