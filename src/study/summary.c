/* From the rows of the estimators to the answer at each point. */
#include <gsl/gsl_statistics_double.h>
#include <math.h>
#include <stdio.h>

#include "base/linalg.h"
#include "base/memory.h"
#include "base/outputs.h"
#include "study/results.h"

typedef struct {
    const StudyResults *results;
    size_t first_run;
    Row summary;
    double *samples; /* (members) scratch */
    Error *error;
} Point;

/* ---- The members of an ensemble. */

static Row member_row(const Point *p, size_t member) {
    return row_of(p->results, FIRST_ESTIMATOR, p->first_run + member);
}

static RunStatus member_status(const Point *p, size_t member) {
    return run_status(p->results, p->first_run + member);
}

/* Gathers one entry of an output from the members that have an answer, and counts them. */
static size_t gather_from(const Point *p, size_t estimator, OutputId output, size_t entry) {
    size_t count = 0;
    for (size_t member = 0; member < p->results->members; member++)
        if (member_status(p, member) == RUN_DONE)
            p->samples[count++] =
                row_at(row_of(p->results, estimator, p->first_run + member), output)[entry];
    return count;
}

static size_t gather(const Point *p, OutputId output, size_t entry) {
    return gather_from(p, FIRST_ESTIMATOR, output, entry);
}

/* Few members may agree by chance, so their own errors then set a lower bound. On one orbit all
 * have the same error. */
static Estimate pooled(const Point *p, size_t estimator, OutputId values, OutputId errors,
                       size_t entry) {
    enum { ENOUGH_MEMBERS = 8 };
    size_t count = gather_from(p, estimator, values, entry);
    Estimate mean = independent_mean(count, 1, p->samples);
    gather_from(p, estimator, errors, entry);
    if (count == 1 || *row_at(p->summary, OUTPUT_EXACT) == 1)
        mean.error = fmax(mean.error, gsl_stats_mean(p->samples, 1, count));
    else if (count < ENOUGH_MEMBERS)
        mean.error = fmax(mean.error, norm(count, p->samples) / (double)count);
    return mean;
}

static void pool(const Point *p, OutputId values, OutputId errors) {
    for (size_t k = 0; k < table_width(p->summary.table, values); k++) {
        Estimate mean = pooled(p, FIRST_ESTIMATOR, values, errors, k);
        row_at(p->summary, values)[k] = mean.value;
        row_at(p->summary, errors)[k] = mean.error;
    }
}

static void pool_answers(const Point *p, size_t count) {
    Row row = p->summary;
    gather_from(p, EXACT_ESTIMATOR, OUTPUT_MOTION, 0);
    *row_at(row, OUTPUT_EXACT) = gsl_stats_min(p->samples, 1, count) != MOTION_UNKNOWN;
    gather_from(p, EXACT_ESTIMATOR, OUTPUT_PERIOD, 0);
    *row_at(row, OUTPUT_PERIOD) = gsl_stats_mean(p->samples, 1, count);
    pool(p, OUTPUT_MEAN, OUTPUT_MEAN_ERROR);
    pool(p, OUTPUT_SENSITIVITY, OUTPUT_STANDARD_ERROR);
    gather(p, OUTPUT_ITERATIONS, 0);
    *row_at(row, OUTPUT_ITERATIONS) = max_abs(count, p->samples);
    gather(p, OUTPUT_ON_CYCLE, 0);
    *row_at(row, OUTPUT_ON_CYCLE) = gsl_stats_min(p->samples, 1, count);
    gather(p, OUTPUT_GAMMA, 0);
    *row_at(row, OUTPUT_GAMMA) = gsl_stats_select(p->samples, 1, count, count / 2);
    gather(p, OUTPUT_MOTION, 0);
    bool alike = gsl_stats_min(p->samples, 1, count) == max_abs(count, p->samples);
    *row_at(row, OUTPUT_MOTION) = alike ? p->samples[0] : MOTION_MIXED;
}

/* The first member with a message speaks for those of its status. */
static mss_status pool_messages(const Point *p, RunStatus status, const char *verb) {
    size_t members = p->results->members, count = 0;
    const char *message = "";
    for (size_t member = members; member-- > 0;)
        if (member_status(p, member) == status && *row_message(member_row(p, member)))
            count++, message = row_message(member_row(p, member));
    if (!count || members == 1) return row_say(p->summary, message, p->error);
    return row_report(p->summary, p->error, "%zu of %zu members %s: %s", count, members, verb,
                      message);
}

static mss_status pool_members(const Point *p) {
    Row row = p->summary;
    size_t counts[RUN_UNCONVERGED + 1] = {0};
    for (size_t member = 0; member < p->results->members; member++) {
        counts[member_status(p, member)]++;
        *row_at(row, OUTPUT_APPLICATIONS) += *row_at(member_row(p, member), OUTPUT_APPLICATIONS);
    }
    RunStatus status = counts[RUN_PENDING]       ? RUN_PENDING
                       : counts[RUN_UNCONVERGED] ? RUN_UNCONVERGED
                       : counts[RUN_DONE]        ? RUN_DONE
                                                 : RUN_FAILED;
    *row_at(row, OUTPUT_STATUS) = status;
    *row_at(row, OUTPUT_CONVERGED) = status == RUN_DONE;
    *row_at(row, OUTPUT_MEMBERS) = (double)counts[RUN_DONE];
    if (counts[RUN_DONE]) {
        pool_answers(p, counts[RUN_DONE]);
    } else if (is_single(p->results)) {
        *row_at(row, OUTPUT_ITERATIONS) = *row_at(member_row(p, 0), OUTPUT_ITERATIONS);
        *row_at(row, OUTPUT_GAMMA) = *row_at(member_row(p, 0), OUTPUT_GAMMA);
    }
    TRY(pool_messages(p, RUN_FAILED, "failed"));
    TRY(pool_messages(p, RUN_UNCONVERGED, "stopped"));
    return pool_messages(p, RUN_DONE, "warn");
}

/* ---- All estimators together. */

static bool row_stands_alone(Row row) {
    for (size_t pair = 0; pair < table_width(row.table, OUTPUT_OUTCOME); pair++)
        if (stands_alone((Outcome)row_at(row, OUTPUT_OUTCOME)[pair])) return true;
    return false;
}

/* The sharpest of the other estimators joins the members' mean, unless one has found that all
 * before it had not settled. They also know the motion, if the first was left out, and may have
 * something to say. */
static mss_status join_means(const Point *p) {
    Row summary = p->summary;
    size_t settled = FIRST_ESTIMATOR;
    for (size_t k = FIRST_ESTIMATOR + 1; k < ESTIMATOR_COUNT; k++) {
        Row row = row_of(p->results, k, p->first_run);
        if (row_stands_alone(row)) settled = k;
        TRY(row_say(summary, row_message(row), p->error));
        if (*row_at(summary, OUTPUT_MOTION) != MOTION_UNKNOWN) continue;
        *row_at(summary, OUTPUT_MOTION) = *row_at(row, OUTPUT_MOTION);
        *row_at(summary, OUTPUT_ON_CYCLE) = *row_at(row, OUTPUT_ON_CYCLE);
    }
    for (size_t j = 0; j < p->results->objectives.count; j++) {
        Estimate best = {NAN, INFINITY};
        for (size_t k = size_max(settled, FIRST_ESTIMATOR + 1); k < ESTIMATOR_COUNT; k++) {
            Row row = row_of(p->results, k, p->first_run);
            if (row_at(row, OUTPUT_MEAN_ERROR)[j] < best.error)
                best = (Estimate){row_at(row, OUTPUT_MEAN)[j], row_at(row, OUTPUT_MEAN_ERROR)[j]};
        }
        double *value = row_at(summary, OUTPUT_MEAN) + j,
               *error = row_at(summary, OUTPUT_MEAN_ERROR) + j;
        double motion = *row_at(summary, OUTPUT_MOTION);
        if (settled == FIRST_ESTIMATOR)
            best =
                combine_means((Estimate){*value, *error}, (size_t)*row_at(summary, OUTPUT_MEMBERS),
                              best, motion == MOTION_CHAOTIC || motion == MOTION_NOISY);
        *value = best.value, *error = best.error;
    }
    return MSS_OK;
}

/* Of an objective at the point; NO_OUTCOME unless the orbits of its members speak for it. */
static Outcome exact_outcome(const Point *p, size_t j) {
    for (size_t member = 0; member < p->results->members; member++) {
        if (member_status(p, member) != RUN_DONE) continue;
        Outcome outcome =
            ESTIMATORS[EXACT_ESTIMATOR]
                ->slope(row_of(p->results, EXACT_ESTIMATOR, p->first_run + member), j, 0)
                .outcome;
        return outcome == OF_PERIOD || *row_at(p->summary, OUTPUT_EXACT) == 1 ? outcome
                                                                              : NO_OUTCOME;
    }
    return NO_OUTCOME;
}

static mss_status take_exact_means(const Point *p) {
    enum { FAR_APART = 1000 };
    bool apart = false;
    for (size_t j = 0; j < p->results->objectives.count; j++) {
        if (!exact_outcome(p, j)) continue;
        Estimate mean = pooled(p, EXACT_ESTIMATOR, OUTPUT_MEAN, OUTPUT_MEAN_ERROR, j);
        row_at(p->summary, OUTPUT_MEAN)[j] = mean.value;
        row_at(p->summary, OUTPUT_MEAN_ERROR)[j] = mean.error;
        size_t count = gather_from(p, EXACT_ESTIMATOR, OUTPUT_MEAN_ERROR, j);
        apart |= mean.error > FAR_APART * max_abs(count, p->samples) &&
                 mean.error > 1e-6 * fabs(mean.value) + 1e-12;
    }
    return apart ? row_say(p->summary,
                           "the members end on different attractors, and this is their average",
                           p->error)
                 : MSS_OK;
}

static Gradient gradient_at(const Point *p, size_t j, size_t parameter) {
    Slope slopes[ESTIMATOR_COUNT] = {[EXACT_ESTIMATOR] = {.outcome = exact_outcome(p, j)}};
    if (slopes[EXACT_ESTIMATOR].outcome) {
        Estimate exact = pooled(p, EXACT_ESTIMATOR, OUTPUT_SENSITIVITY, OUTPUT_STANDARD_ERROR,
                                j * p->results->parameters.count + parameter);
        slopes[EXACT_ESTIMATOR].value = exact.value, slopes[EXACT_ESTIMATOR].noise = exact.error;
    }
    for (size_t k = FIRST_ESTIMATOR; k < ESTIMATOR_COUNT; k++) {
        Row row = k == FIRST_ESTIMATOR ? p->summary : row_of(p->results, k, p->first_run);
        slopes[k] = ESTIMATORS[k]->slope(row, j, parameter);
    }
    return combine(ESTIMATOR_COUNT, slopes);
}

/* The pairs that have one outcome, of which the first speaks for the others. */
typedef struct {
    size_t count, first;
} PairCount;

static mss_status warn_of_outcomes(const Point *p, const PairCount *pairs) {
    const StudyResults *r = p->results;
    size_t width = r->parameters.count, rough = pairs[ROUGH].first;
    char others[48] = "";
    if (pairs[ROUGH].count > 1)
        snprintf(others, sizeof others, "; %zu slopes are rough in all", pairs[ROUGH].count);
    if (pairs[ROUGH].count)
        TRY(row_report(
            p->summary, p->error,
            "the mean of %s is rough in %s: its slope depends on the step, so the gradient "
            "is the slope over +-%.3g%s",
            r->objectives.items[rough / width], r->parameters.items[rough % width],
            row_at(p->summary, OUTPUT_GRADIENT_STEP)[rough], others));
    if (pairs[TOO_COSTLY].count)
        TRY(row_say(p->summary,
                    "the answer is unchecked, since brute force needs more time or memory "
                    "than this run leaves it; use `mss verify`, or raise resources.memory",
                    p->error));
    if (pairs[LEAVES_ATTRACTOR].count)
        TRY(row_report(
            p->summary, p->error,
            "the slope by %s is unchecked, since nearby trajectories blow up, come to "
            "rest or outrun their time steps at every step that was tried; the attractor "
            "may be about to vanish, or else try a smaller verify.step",
            r->parameters.items[pairs[LEAVES_ATTRACTOR].first % width]));
    for (Outcome outcome = DIRECTIONS_AGREE; outcome <= DIRECTIONS_ROUGH; outcome++)
        if (pairs[outcome].count)
            return row_say(p->summary,
                           "the parameters were not checked one by one, but in a few directions, "
                           "the gradient's own among them; the verdicts are those of the whole "
                           "gradient",
                           p->error);
    return MSS_OK;
}

static mss_status find_gradients(const Point *p) {
    PairCount pairs[DIRECTIONS_ROUGH + 1] = {{0}};
    size_t width = p->results->parameters.count;
    for (size_t k = 0; k < p->results->objectives.count * width; k++) {
        Gradient gradient = gradient_at(p, k / width, k % width);
        row_at(p->summary, OUTPUT_GRADIENT)[k] = gradient.estimate.value;
        row_at(p->summary, OUTPUT_GRADIENT_ERROR)[k] = gradient.estimate.error;
        row_at(p->summary, OUTPUT_GRADIENT_STEP)[k] = gradient.step;
        row_at(p->summary, OUTPUT_VERDICT)[k] = gradient.verdict;
        row_at(p->summary, OUTPUT_ROUGH)[k] = gradient.rough;
        if (gradient.outcome < EXACT && !pairs[gradient.outcome].count++)
            pairs[gradient.outcome].first = k;
    }
    return warn_of_outcomes(p, pairs);
}

mss_status summarise(StudyResults *results, Error *error) {
    SCOPED double *samples = new_doubles(results->members, 1);
    if (!samples) return OUT_OF_MEMORY(error);
    for (size_t point = 0; point < results->points; point++) {
        Point p = {results, point * results->members, {&results->summary, point}, samples, error};
        row_clear(p.summary);
        TRY(pool_members(&p));
        TRY(join_means(&p));
        TRY(take_exact_means(&p));
        TRY(find_gradients(&p));
    }
    return MSS_OK;
}

/* ---- In the file. */

static void store_words(const Table *table, OutputId output, const char *path, Record *record) {
    TextList words = {0};
    for (size_t k = 0, count = shape_count(table_shape(table, output)); k < count; k++)
        list_add(&words, "%s", OUTPUTS[output].words[(size_t)table->columns[output][k]]);
    record_list(record, path, &words);
    if (OUTPUTS[output].axes && !record->failed)
        ((Entry *)record_find(record, path))->shape = table_shape(table, output);
}

/* A sweep has one text for each point, with a warning on each line. */
static void store_warnings(const StudyResults *results, const char *path, Record *record) {
    TextList warnings = {0};
    for (size_t point = 0; point < results->points; point++) {
        const char *lines = row_message((Row){&results->summary, point});
        if (results->swept.count) list_add(&warnings, "%s", lines);
        for (size_t length; !results->swept.count && *lines;
             lines += length + (lines[length] == '\n')) {
            length = strcspn(lines, "\n");
            list_add(&warnings, "%.*s", (int)length, lines);
        }
    }
    record_list(record, path, &warnings);
}

static OutputSet stored_outputs(const StudyResults *results) {
    const Table *summary = &results->summary;
    if (results->swept.count) return summary->outputs;
    OutputSet outputs = summary->outputs & ~OUTPUT_BIT(OUTPUT_STATUS);
    if (!is_single(results)) return outputs;
    if (run_status(results, 0) == RUN_DONE) return outputs & ~OUTPUT_BIT(OUTPUT_MEMBERS);
    return OUTPUT_RANGE(OUTPUT_CONVERGED, OUTPUT_APPLICATIONS) |
           (isnan(*summary->columns[OUTPUT_GAMMA]) ? 0 : OUTPUT_BIT(OUTPUT_GAMMA));
}

void summary_store(const StudyResults *results, Record *record) {
    const Table *table = &results->summary;
    const char *group = results->swept.count ? GROUP_POINTS : GROUP_RESULT;
    OutputSet outputs = stored_outputs(results);
    for (OutputId output = 0; output < OUTPUT_COUNT; output++) {
        Path path = path_in(group, OUTPUTS[output].name);
        OutputKind kind = OUTPUTS[output].kind;
        if (!(outputs & OUTPUT_BIT(output))) continue;
        if (output == OUTPUT_MOTION && is_single(results))
            record_text(record, path.text, MOTION_WORDS[(size_t)*table->columns[output]]);
        else if (kind == AS_WORD)
            store_words(table, output, path.text, record);
        else
            record_view(record, path.text, kind == AS_REAL ? ENTRY_REALS : ENTRY_INTEGERS,
                        table_shape(table, output), table->columns[output]);
    }
    if (!(outputs & OUTPUT_BIT(OUTPUT_GRADIENT))) return;
    store_warnings(results, fact_path(results->swept.count ? FACT_POINT_WARNINGS : FACT_WARNINGS),
                   record);
    if (record_find(record, path_in(GROUP_VERIFY, OUTPUTS[OUTPUT_OUTCOME].name).text))
        store_words(table, OUTPUT_VERDICT, path_in(GROUP_VERIFY, OUTPUTS[OUTPUT_VERDICT].name).text,
                    record);
}
