/* Work in progress whose arrays live in a group of a record. Whoever stores the record at a pause
 * has stored the work, and the code that begins it also takes it up again. */
#ifndef MSS_BASE_WORK_H
#define MSS_BASE_WORK_H

#include "base/control.h"
#include "base/record.h"

#define WORK_GROUP "work/" /* its usual name, beside the results that it leads to */

/* The numbers that the work depends on, beyond those that outdate its whole record. */
typedef struct {
    size_t count;
    double numbers[8];
} Signature;

#define SIGNATURE(...)                                                                             \
    ((Signature){sizeof((double[]){__VA_ARGS__}) / sizeof(double), {__VA_ARGS__}})

typedef struct {
    char text[96];
} Path;

Path path_in(const char *group, const char *name);

typedef struct {
    Record *record;
    Path group;
    bool resumed;      /* the record had it, with this signature */
    mss_status status; /* the first failure sticks, and is told in *error */
    Error *error;
} Work;

/* Empties the group unless it has this signature. The name of a group ends in a slash. */
Work work_open(Record *record, const char *group, Signature signature, Error *error);
Work work_within(const Work *outer, const char *name, Signature signature);
void work_discard(const Work *work);

/* An array of the work: zeros if that is new, and otherwise the stored one, which is checked. All
 * must be asked for before the first pause, and may be used only if the status is still MSS_OK. */
double *work_numbers(Work *work, const char *name, Shape shape);
double *work_finite(Work *work, const char *name, Shape shape);
double *work_counts(Work *work, const char *name, Shape shape, size_t limit);

/* Gives a matrix of the work more rows, and keeps those that it had. */
double *work_enlarge(Work *work, const char *name, size_t rows);

/* The failure for an array whose content makes no sense. */
mss_status work_damaged(Work *work, const char *name);

/* Counts a unit that is whole, and pauses if that is asked for. */
mss_status unit_done(double *units, const Control *control, Error *error);

#endif
