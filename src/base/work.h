/* The one way to keep state over a restart. Each array is declared once, with its name, its shape
 * and its checks, and that declaration both stores it and reads it back.
 *
 * Nothing that is read back is trusted. The first failure sticks in the work's status, and later
 * declarations do nothing. */
#ifndef MSS_BASE_WORK_H
#define MSS_BASE_WORK_H

#include "base/control.h"
#include "base/record.h"

#define WORK_GROUP "work/" /* the usual name of unfinished work, beside the results it leads to */

typedef struct {
    char text[96];
} Path;

Path path_in(const char *group, const char *name);

/* How a run differs from an earlier one, and what it has taken over from that one's file. */
typedef struct {
    unsigned changes; /* the AFFECTS_ flags of all that differs */
    TextList reused;  /* in words, for the user */
    bool loses_work;  /* some of what the file holds is not taken over */
} Reuse;

/* A group of a record. The name of a group ends in a slash. */
typedef struct {
    Record *record;
    Path group;
    bool resumed; /* declarations read from the record; otherwise they add to it */
    Reuse *reuse; /* of work that is resumed from a file */
    mss_status status;
    Error *error;
} Work;

/* ---- Variables of the caller. The record borrows the arrays. */

/* For a checkpoint of all that is then declared, and for taking it up again. */
Work work_to_store(Record *record, Error *error);
Work work_to_resume(Record *record, Reuse *reuse, Error *error);

/* A group inside the work. It starts with the outer one's status, and has its own from then on. */
Work work_group(const Work *outer, const char *name);

Path work_path(const Work *work, const char *name);

/* Whether an optional entry, or any in a group, is to be declared: as `present` says when storing,
 * and as the record has it when resuming. */
bool work_has(const Work *work, const char *name, bool present);

/* Whether the work is resumed after any of these changes. */
static inline bool work_outdated(const Work *work, unsigned changes) {
    return work->reuse && work->reuse->changes & changes;
}

void work_flag(Work *work, const char *name, bool *flag);
void work_count(Work *work, const char *name, size_t *count, size_t limit);
void work_array(Work *work, const char *name, Shape shape, double *numbers); /* all finite */
void work_any_array(Work *work, const char *name, Shape shape, double *numbers);
void work_count_array(Work *work, const char *name, Shape shape, double *counts, size_t limit);

/* texts (count) are for free(), and NULL stands for the empty one. */
void work_texts(Work *work, const char *name, size_t count, char **texts);

/* All the entries of `own` under this name, whose paths are the same in both records. */
void work_entries(Work *work, const char *name, Record *own);

/* ---- Arrays that live in the record, so that the code that begins the work also resumes it. */

/* The numbers that the work depends on, beyond those that outdate its whole record. */
typedef struct {
    size_t count;
    double numbers[10];
} Signature;

#define SIGNATURE(...)                                                                             \
    ((Signature){sizeof((double[]){__VA_ARGS__}) / sizeof(double), {__VA_ARGS__}})

/* Resumes the group if it has this signature, and otherwise empties it. */
Work work_open(Record *record, const char *group, Signature signature, Error *error);
Work work_within(const Work *outer, const char *name, Signature signature);
void work_discard(const Work *work);

/* Zeros if the work is new. All must be declared before the first pause, and may be used only if
 * the status is still MSS_OK. */
double *work_numbers(Work *work, const char *name, Shape shape);
double *work_finite(Work *work, const char *name, Shape shape);
double *work_counts(Work *work, const char *name, Shape shape, size_t limit);

/* Gives a matrix of the work more rows, and keeps those that it had. */
double *work_enlarge(Work *work, const char *name, size_t rows);

/* Counts a unit that is whole, and pauses if that is asked for. */
mss_status unit_done(double *units, const Control *control, Error *error);

/* The failure for an entry whose content makes no sense. */
mss_status work_damaged(Work *work, const char *name);

#endif
