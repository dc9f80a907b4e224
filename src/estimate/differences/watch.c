#include "estimate/differences/watch.h"

#include <gsl/gsl_statistics_double.h>
#include <math.h>
#include <stdio.h>

#include "attractor/thresholds.h"
#include "base/linalg.h"
#include "estimate/differences/thresholds.h"
#include "model/parts.h"

double squared_gap(const Propagator *p, size_t count, const double *a, const double *b) {
    double sum = 0;
    for (size_t at = 0, own = unclocked_size(p); at < count * p->n; at += p->n)
        for (size_t k = 0; k < own; k++)
            sum += pow((a[at + k] - b[at + k]) / unit_of(p->dynamics.units, k), 2);
    return sum;
}

void watch_variables(const Propagator *p, Watch *watch) {
    size_t together = ceil_div(part_count(p->dynamics), MOST_WATCHED_PARTS);
    watch->count = 0;
    for (size_t first = 0, end, n = unclocked_size(p); first < n; first = end) {
        end = first;
        for (size_t k = 0; k < together && end < n; k++) end += part_at(p->dynamics, end).count;
        if (together == 1 && history_at(p->dynamics.additions, first)) continue;
        watch->all[watch->count++] = (Watched){first, end - first, false};
        if (end - first > 1) watch->all[watch->count++] = (Watched){first, end - first, true};
    }
}

/* values (2): the mean and the spread of its variables. */
static void moments(Watched watched, const double *u, double *values) {
    const double *own = u + watched.first;
    enum { RUNS = 8 }; /* of sums that need not wait for each other */
    double sums[RUNS] = {0}, parts[RUNS] = {0}, sum = 0, squares = 0, count = (double)watched.count;
    size_t whole = watched.count / RUNS * RUNS;
    for (size_t i = 0; i < whole; i += RUNS)
#pragma omp simd
        for (size_t k = 0; k < RUNS; k++) {
            double change = own[i + k] - own[0];
            sums[k] += change, parts[k] += change * change;
        }
    for (size_t i = whole; i < watched.count; i++)
        sum += own[i] - own[0], squares += pow(own[i] - own[0], 2);
    for (size_t k = 0; whole && k < RUNS; k++) sum += sums[k], squares += parts[k];
    values[0] = own[0] + sum / count;
    values[1] = sqrt(fmax(squares - sum * sum / count, 0) / count);
}

void add_watched(const Watch *watch, size_t n, size_t count, const double *states, double weight,
                 double *sums) {
    double values[2] = {0};
    for (const double *u = states; u < states + count * n; u += n)
        for (const Watched *watched = watch->all; watched < watch->all + watch->count; watched++) {
            if (!watched->spread) moments(*watched, u, values);
            *sums++ += weight * values[watched->spread];
        }
}

void name_watched(const mss_model *model, Watched watched, size_t size, char *name) {
    size_t place = watched.first, field = 0;
    while (field < model->grid_fields && place >= field_size(field_at(model, field)))
        place -= field_size(field_at(model, field++));
    const char *near = field == model->grid_fields && watched.count > 1 ? " or one soon after" : "";
    if (model->variable_names)
        snprintf(name, size, "%s%s",
                 model->variable_names[field < model->grid_fields ? field : field + place], near);
    else if (field < model->grid_fields)
        snprintf(name, size, "field %zu", field);
    else
        snprintf(name, size, "entry %zu of the state%s", watched.first, near);
}

/* ---- A glance. */

static size_t glance_size(const Glance *glance) {
    return glance->count * (glance->step.n + glance->step.dynamics.model->objective_count);
}

/* The objectives follow the states in `ends`. */
static mss_status take_step(const Glance *glance, double *ends, Error *error) {
    const Propagator *p = &glance->step;
    const double *parameters[SMALLEST_GROUP];
    double *objectives = ends + glance->count * p->n;
    for (size_t i = 0; i < glance->count; i++) parameters[i] = p->dynamics.parameters;
    TRY(p->type->advance(p, glance->count, parameters, ends, objectives, error));
    scale_by(glance->count * p->dynamics.model->objective_count, 1 / p->duration, objectives);
    return MSS_OK;
}

mss_status take_glance(const Propagator *p, size_t count, const double *states, Glance *glance,
                       Error *error) {
    *glance = (Glance){*p, (double)p->steps, count, .states = states};
    glance->step.duration /= glance->steps, glance->step.steps = 1;
    glance->ends = new_doubles(glance_size(glance), 1);
    if (!glance->ends) return OUT_OF_MEMORY(error);
    glance->objectives = glance->ends + count * p->n;
    copy_doubles(glance->ends, states, count * p->n);
    return take_step(glance, glance->ends, error);
}

static double own_move(const Glance *glance, Watched watched, size_t i) {
    double before[2], after[2];
    moments(watched, glance->states + i * glance->step.n, before);
    moments(watched, glance->ends + i * glance->step.n, after);
    return glance->steps * (after[watched.spread] - before[watched.spread]);
}

double watched_move(const Glance *glance, Watched watched) {
    double squares = 0;
    for (size_t i = 0; i < glance->count; i++) squares += pow(own_move(glance, watched, i), 2);
    double move = sqrt(squares / (double)glance->count);
    /* The moves that noise makes add up only as the root of their number, and are soon undone. */
    return is_noisy(glance->step.dynamics) ? move / sqrt(glance->steps) * LASTING_NOISE : move;
}

double common_move(const Glance *glance, Watched watched) {
    double moves[SMALLEST_GROUP];
    for (size_t i = 0; i < glance->count; i++) moves[i] = own_move(glance, watched, i);
    double mean = gsl_stats_mean(moves, 1, glance->count);
    return gsl_stats_sd(moves, 1, glance->count) < fabs(mean) / 4 && glance->count > 2 ? mean : 0;
}

double watched_size(const Glance *glance, Watched watched) {
    double size = 0;
    for (size_t i = 0; i < glance->count; i++)
        size =
            fmax(size, max_abs(watched.count, glance->states + i * glance->step.n + watched.first));
    return size;
}

/* A statistic whose centres are not set may be undefined. */
double objective_spread(const Glance *glance, size_t objective) {
    return fmax(gsl_stats_sd(glance->objectives + objective,
                             glance->step.dynamics.model->objective_count, glance->count),
                0);
}

static void shift_parts(const Glance *glance, size_t count, const Watched *parts, double way,
                        double *states) {
    for (size_t i = 0; i < glance->count; i++)
        for (const Watched *part = parts; part < parts + count; part++)
            for (size_t k = part->first; k < part->first + part->count; k++)
                states[i * glance->step.n + k] += way * (0.5 + golden_fraction(i));
}

/* The squared shares by which the step and the objectives differ from those of the glance. */
static double squared_change(const Glance *glance, const double *ends) {
    const Propagator *p = &glance->step;
    size_t all = p->dynamics.model->objective_count;
    double gaps = 0, moves = 0;
    for (size_t k = 0; k < glance->count * p->n; k++) {
        double unit = unit_of(p->dynamics.units, k % p->n);
        gaps += pow((ends[k] - glance->ends[k]) / unit, 2);
        moves += pow((glance->ends[k] - glance->states[k]) / unit, 2);
    }
    double change = gaps == 0 ? 0 : gaps / moves;
    for (size_t j = 0; j < all; j++) {
        double gap = 0, size = 0;
        for (size_t k = j; k < glance->count * all; k += all) {
            gap += pow(ends[glance->count * p->n + k] - glance->objectives[k], 2);
            size += pow(glance->objectives[k], 2);
        }
        if (gap != 0 && isfinite(size)) change += gap / size;
    }
    return change;
}

mss_status is_harmless(const Glance *glance, size_t count, const Watched *parts, double way,
                       bool inwardly, bool *harmless, Error *error) {
    double *ends = new_doubles(glance_size(glance), 1), changes[2] = {0};
    mss_status status = ends ? MSS_OK : OUT_OF_MEMORY(error);
    for (size_t far = 0; status == MSS_OK && far < 2; far++, way *= LONG_WAY) {
        copy_doubles(ends, glance->states, glance->count * glance->step.n);
        shift_parts(glance, count, parts, way, ends);
        status = take_step(glance, ends, error);
        shift_parts(glance, count, parts, -way, ends);
        for (size_t at = 0; !inwardly && at < glance->count * glance->step.n; at += glance->step.n)
            for (const Watched *part = parts; part < parts + count; part++)
                copy_doubles(ends + at + part->first, glance->ends + at + part->first, part->count);
        if (status == MSS_OK) changes[far] = squared_change(glance, ends);
    }
    free(ends);
    *harmless =
        status == MSS_OK && sqrt(changes[1]) < SATURATED_GROWTH * sqrt(changes[0]) + UNFELT_CHANGE;
    return is_failure(status, error) ? MSS_OK : status;
}
