/* Declarations, as in base/work.h, of arrays with an axis of segments.
 *
 * A checkpoint holds only the segments that have been worked on. If those are not all, its group
 * has "spans": the first segment and the end of each run of them, which lie end to end on that
 * axis. A restart keeps the segments that a new horizon leaves in their group. */
#ifndef MSS_ESTIMATE_SHADOWING_SEGMENTS_SEGMENT_WORK_H
#define MSS_ESTIMATE_SHADOWING_SEGMENTS_SEGMENT_WORK_H

#include "base/ranks.h"
#include "base/work.h"

/* The extents of that axis in a shape. */
#define EACH_SEGMENT SIZE_MAX
#define EACH_GROUP (SIZE_MAX - 1)

typedef struct {
    Split split; /* of the segments over the ranks */
    size_t group_size;
    size_t earlier_count; /* K in the file that is resumed */
} SegmentLayout;

/* A group that gains or loses segments may choose other steps, so its work is done again. */
size_t kept_segments(SegmentLayout layout);

typedef struct {
    size_t whole, group_size; /* K in the file */
    size_t count;             /* of the spans */
    const double *bounds;     /* (count, 2) in the record; NULL for one span over the whole */
    size_t total;             /* of the segments in them */
} Spans;

typedef struct {
    Work work;
    Split split;
    size_t kept;
    Spans spans;
} SegmentWork;

typedef bool GroupPredicate(const void *context, size_t group);

/* A group inside the work. has_work is asked when storing; NULL means that every group has. */
SegmentWork segment_work(const Work *outer, const char *name, SegmentLayout layout,
                         GroupPredicate *has_work, const void *context);

/* The same for so many blocks that are not segments. */
SegmentWork block_work(const Work *outer, const char *name, size_t count);

/* For a first axis that the file may have in another order. */
typedef struct {
    size_t stored;         /* its extent there */
    const size_t *sources; /* the place there of each index; one beyond the extent if it has none */
} Reordering;

typedef struct {
    const char *name;
    Shape shape; /* with EACH_SEGMENT or EACH_GROUP as its first or second extent */
    double *numbers;
    size_t limit;   /* if not 0, they are whole numbers up to this */
    bool unbounded; /* they need not be finite */
    bool spread;    /* each rank holds only its own segments */
    Reordering order;
} SegmentArray;

void declare_segment_array(SegmentWork *part, SegmentArray array);

/* One matrix for each segment, as their heights and an array (segments, most rows, columns). The
 * array lacks the last axis if columns is 0, which stands for one. The other ranks' matrices get
 * only their heights. */
typedef struct {
    const char *heights, *name;
    size_t most_rows, columns;
    Matrix *matrices;
} MatrixStack;

void declare_stack(SegmentWork *part, MatrixStack stack);

/* For an array that grows along its first axis: the extent of that, which is `rows` when storing.
 */
size_t declared_rows(const Work *work, const char *name, size_t rows);

/* Such an array of finite numbers, of which only the first `kept` rows are resumed. */
void declare_rows(Work *work, const char *name, Shape shape, size_t kept, double *numbers);

#endif
