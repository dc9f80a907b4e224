/* What brute force has found, for one set of parameters or for each point of a sweep. */
#ifndef MSS_ESTIMATE_DIFFERENCES_EVIDENCE_H
#define MSS_ESTIMATE_DIFFERENCES_EVIDENCE_H

#include "base/work.h"

/* The numbers are stored in files, so new ones go at the end. */
typedef enum {
    NOT_CHECKED,
    TOO_COSTLY,
    LEAVES_ATTRACTOR, /* at every step that was tried */
    SMOOTH,
    ROUGH,
    /* A few directions stand in for all parameters. The slope is then shadowing's, rescaled. */
    DIRECTIONS_AGREE,
    DIRECTIONS_UNDECIDED,
    DIRECTIONS_DISAGREE,
    DIRECTIONS_ROUGH,
    OUTCOME_COUNT
} Outcome;

/* A parameter is moved each way by up to this many shares of its step. */
enum { LEVELS = 3, CURVE_POINTS = 2 * LEVELS };

typedef enum {
    FOUND_OUTCOME,        /* (J, P) */
    FOUND_SLOPE,          /* (J, P) from all levels */
    FOUND_NOISE,          /* (J, P) its sampling error */
    FOUND_SPREAD,         /* (J, P) how far it depends on the step, or has yet to settle */
    FOUND_QUOTIENT,       /* (J, P) the central difference over the whole step */
    FOUND_QUOTIENT_ERROR, /* (J, P) */
    FOUND_STEP,           /* (P) */
    FOUND_OFFSET,         /* (P, CURVE_POINTS) of the parameter, ascending */
    FOUND_MEAN,           /* (J, P, CURVE_POINTS) */
    FOUND_MEAN_ERROR,     /* (J, P, CURVE_POINTS) */
    FOUND_COUNT
} Found;

/* What is unknown is NaN. evidence_free is safe on a zeroed one. */
typedef struct {
    size_t points, objectives, parameters;
    bool swept; /* the stored arrays then have a first axis of points */
    double *fields[FOUND_COUNT];
} Evidence;

/* Allocates for the sizes that are set, with nothing checked. */
mss_status evidence_allocate(Evidence *evidence, Error *error);
void evidence_free(Evidence *evidence);

double *evidence_at(const Evidence *evidence, Found field, size_t point);

static inline Outcome outcome_at(const Evidence *evidence, size_t point, size_t pair) {
    return (Outcome)evidence_at(evidence, FOUND_OUTCOME, point)[pair];
}

/* Makes every point unchecked again. */
void evidence_forget(Evidence *evidence);

/* Gives every pair of one point this outcome. */
void evidence_declare(Evidence *evidence, size_t point, Outcome outcome);

size_t evidence_width(const Evidence *evidence, Found field); /* the numbers of one point */
void evidence_copy(Evidence *to, size_t point, const Evidence *from, size_t from_point);

/* `group` ends in a slash. Evidence in which nothing is checked is not stored, and loading a group
 * without any changes nothing. */
void evidence_save(const Evidence *evidence, const char *group, Record *record);
bool has_evidence(const Record *record, const char *group);
mss_status evidence_load(Evidence *evidence, const char *group, const Record *record, Error *error);

/* The same for one point of a sweep, from the group of a single run. */
mss_status evidence_load_point(Evidence *evidence, size_t point, const char *group,
                               const Record *record, Error *error);

#endif
