/* What a run takes over from an earlier file. Nothing in it is trusted: every shape and count is
 * checked before it is used. */
#ifndef MSS_ESTIMATE_SHADOWING_SEGMENTS_REUSE_H
#define MSS_ESTIMATE_SHADOWING_SEGMENTS_REUSE_H

#include "base/record.h"
#include "estimate/shadowing/segments/segment_vector.h"

typedef struct {
    const Record *record;
    unsigned changes;             /* the AFFECTS_ flags of all that differs since */
    size_t old_count, old_groups; /* K and G in the record */
    size_t kept, kept_groups;     /* the segments and groups whose work can stay */
    TextList reused;              /* in words, for the user */
    bool loses_work;              /* some of what the record holds is not taken over */
    Error *error;
} SegmentReuse;

bool reuse_has(const SegmentReuse *reuse, const char *path);

/* The numbers must be finite. reuse_start copies the first `count` of them. */
mss_status reuse_view(const SegmentReuse *reuse, const char *path, Shape shape,
                      const double **numbers);
mss_status reuse_start(const SegmentReuse *reuse, const char *path, Shape shape, size_t count,
                       double *into);
mss_status reuse_all(const SegmentReuse *reuse, const char *path, Shape shape, double *into);

/* This rank's part of the first `kept` segments of a vector, which starts at item `first`. */
mss_status reuse_own(const SegmentReuse *reuse, const Entry *entry, size_t first,
                     SegmentSpace space, size_t kept, double *into);

/* `count` matrices in a record: their heights, and an array (count, most rows, columns) that lacks
 * the last axis if its rank is 2. */
typedef struct {
    const char *heights, *values;
    size_t rank, count, columns;
} Stack;

/* The record borrows the matrices. */
void stack_save(Stack stack, const Matrix *matrices, Record *record);

/* Fills the first `kept` matrices, none of which may have more rows than the limit. */
mss_status stack_load(const SegmentReuse *reuse, Stack stack, size_t kept, size_t row_limit,
                      Matrix *matrices);
/* The same for those of segments, where the other ranks' get only their heights. */
mss_status stack_load_own(const SegmentReuse *reuse, Stack stack, Split split, size_t kept,
                          size_t row_limit, Matrix *matrices);

#endif
