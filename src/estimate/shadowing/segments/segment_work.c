#include "estimate/shadowing/segments/segment_work.h"

#include "base/linalg.h"
#include "base/memory.h"

size_t kept_segments(SegmentLayout layout) {
    size_t count = layout.split.count, size = layout.group_size;
    return count == layout.earlier_count ? count
                                         : size_min(count, layout.earlier_count) / size * size;
}

/* ---- The spans. */

typedef struct {
    size_t first, end;
} Span;

/* In units of so many segments. */
static Span span_at(const Spans *spans, size_t k, size_t unit) {
    if (!spans->bounds) return (Span){0, ceil_div(spans->whole, unit)};
    return (Span){ceil_div((size_t)spans->bounds[2 * k], unit),
                  ceil_div((size_t)spans->bounds[2 * k + 1], unit)};
}

/* Each rank works from the start of its own segments on, so it makes one span. */
static void store_spans(SegmentWork *part, GroupPredicate *has_work, const void *context) {
    Spans *spans = &part->spans;
    Path path = work_path(&part->work, "spans");
    size_t count = rank_count(part->split.ranks), size = spans->group_size, total = 0;
    double *bounds = record_new(part->work.record, path.text, ENTRY_INTEGERS, SHAPE(count, 2));
    for (size_t rank = 0; bounds && rank < count; rank++) {
        size_t first = split_cut(part->split, rank), end = split_cut(part->split, rank + 1);
        while (end > first && !has_work(context, (end - 1) / size)) end = (end - 1) / size * size;
        bounds[2 * rank] = (double)first, bounds[2 * rank + 1] = (double)end;
        total += end - first;
    }
    if (!bounds) part->work.status = OUT_OF_MEMORY(part->work.error);
    if (total == spans->whole)
        record_remove(part->work.record, path.text);
    else
        *spans = (Spans){spans->whole, size, count, bounds, total};
}

static void resume_spans(SegmentWork *part) {
    Spans *spans = &part->spans;
    spans->count = declared_rows(&part->work, "spans", 0);
    spans->bounds = work_counts(&part->work, "spans", SHAPE(spans->count, 2), spans->whole);
    spans->total = 0;
    for (size_t k = 0, before = 0; part->work.status == MSS_OK && k < 2 * spans->count; k++) {
        size_t bound = (size_t)spans->bounds[k];
        if (bound < before || (bound % spans->group_size && bound != spans->whole))
            work_damaged(&part->work, "spans");
        if (k % 2) spans->total += bound - before;
        before = bound;
    }
}

SegmentWork segment_work(const Work *outer, const char *name, SegmentLayout layout,
                         GroupPredicate *has_work, const void *context) {
    size_t whole = outer->resumed ? layout.earlier_count : layout.split.count;
    SegmentWork part = {work_group(outer, name), layout.split, kept_segments(layout),
                        (Spans){whole, layout.group_size, 1, NULL, whole}};
    if (has_work && work_has(&part.work, "spans", true)) {
        if (outer->resumed)
            resume_spans(&part);
        else
            store_spans(&part, has_work, context);
    }
    return part;
}

SegmentWork block_work(const Work *outer, const char *name, size_t count) {
    return segment_work(outer, name, (SegmentLayout){{ALONE, count, 1}, 1, count}, NULL, NULL);
}

/* An array as (tables, units, width), where a unit is a segment or a group. */
typedef struct {
    size_t axis, tables, unit, width;
    Shape stored;
} ArrayAxes;

static ArrayAxes axes_of(const Spans *spans, Shape shape) {
    size_t axis = shape.extent[0] < EACH_GROUP;
    ArrayAxes axes = {axis, axis ? shape.extent[0] : 1,
                      shape.extent[axis] == EACH_GROUP ? spans->group_size : 1, 1, shape};
    for (size_t k = axis + 1; k < shape.axes; k++) axes.width *= shape.extent[k];
    axes.stored.extent[axis] = ceil_div(spans->total, axes.unit);
    return axes;
}

/* ---- Storing. The spans of an array are gathered only as the file is written. */

typedef struct {
    Entry whole;
    Spans spans;
    ArrayAxes axes;
    size_t cuts[]; /* (spans + 1) where each begins in the file */
} StoredSpans;

static mss_status fetch_excerpt(void *context, size_t first, size_t count, double *to,
                                Error *error) {
    const StoredSpans *excerpt = context;
    ArrayAxes axes = excerpt->axes;
    size_t units = ceil_div(excerpt->spans.whole, axes.unit), at = 0;
    for (size_t table = 0; table < axes.tables && count; table++)
        for (size_t k = 0; k < excerpt->spans.count && count; k++) {
            Span span = span_at(&excerpt->spans, k, axes.unit);
            size_t end = at + (span.end - span.first) * axes.width;
            size_t taken = size_min(count, end - size_min(first, end));
            TRY(entry_read(&excerpt->whole, (table * units + span.first) * axes.width + first - at,
                           taken, to, error));
            first += taken, to += taken, count -= taken, at = end;
        }
    return MSS_OK;
}

/* It borrows from `whole`, unless that has integers. */
static void store_entry(SegmentWork *part, const char *name, Entry whole, bool spread) {
    Record *record = part->work.record;
    Path path = work_path(&part->work, name);
    StoredSpans excerpt = {whole, part->spans, axes_of(&part->spans, whole.shape)}, *own = NULL;
    Shape shape = excerpt.axes.stored;
    excerpt.whole.shape.extent[excerpt.axes.axis] = ceil_div(part->spans.whole, excerpt.axes.unit);
    if (whole.kind == ENTRY_INTEGERS) {
        double *numbers = record_new(record, path.text, ENTRY_INTEGERS, shape);
        if (numbers) fetch_excerpt(&excerpt, 0, shape_count(shape), numbers, part->work.error);
    } else if (!part->spans.bounds && whole.matrices) {
        record_view_matrices(record, path.text, shape, whole.matrices);
    } else if (!part->spans.bounds) {
        record_view(record, path.text, ENTRY_REALS, shape, whole.numbers);
    } else if ((own = calloc(1, sizeof *own + (part->spans.count + 1) * sizeof(size_t)))) {
        *own = excerpt;
        for (size_t k = 0; k < part->spans.count; k++) {
            Span span = span_at(&part->spans, k, 1);
            own->cuts[k + 1] = own->cuts[k] + span.end - span.first;
        }
        record_own_fetched(record, path.text, shape, (Fetcher){fetch_excerpt, own}, free);
    } else {
        record->failed = true;
    }
    if (spread && !record->failed)
        record_spread(record, path.text, part->spans.total, excerpt.axes.width,
                      own ? own->cuts : NULL);
    if (record->failed) part->work.status = OUT_OF_MEMORY(part->work.error);
}

/* ---- Resuming. */

static const Entry *stored_entry(Work *work, const char *name, Shape shape) {
    const Entry *entry = NULL;
    if (work->status == MSS_OK)
        work->status =
            record_get_entry(work->record, work_path(work, name).text, shape, &entry, work->error);
    return entry;
}

static void read_items(Work *work, const Entry *entry, size_t first, size_t count,
                       const SegmentArray *array, double *to) {
    if (work->status == MSS_OK) work->status = entry_read(entry, first, count, to, work->error);
    bool sound = work->status != MSS_OK || array->unbounded || all_finite(count, to);
    for (size_t k = 0; work->status == MSS_OK && array->limit && k < count; k++)
        sound &= is_count(to[k], array->limit);
    if (!sound) work_damaged(work, array->name);
}

static void resume_array(SegmentWork *part, const SegmentArray *array) {
    ArrayAxes axes = axes_of(&part->spans, array->shape);
    const size_t *sources = array->order.sources;
    if (sources) axes.stored.extent[0] = array->order.stored;
    const Entry *entry = stored_entry(&part->work, array->name, axes.stored);
    size_t units = ceil_div(part->split.count, axes.unit);
    Span wanted = {0, ceil_div(part->kept, axes.unit)};
    if (array->spread)
        wanted = (Span){split_first(part->split), size_min(split_end(part->split), part->kept)};
    for (size_t table = 0; part->work.status == MSS_OK && table < axes.tables; table++) {
        if (sources && sources[table] >= array->order.stored) continue;
        size_t at = (sources ? sources[table] : table) * axes.stored.extent[axes.axis];
        for (size_t k = 0; k < part->spans.count; k++) {
            Span span = span_at(&part->spans, k, axes.unit);
            size_t first = size_max(span.first, wanted.first), end = size_min(span.end, wanted.end);
            if (first < end)
                read_items(&part->work, entry, (at + first - span.first) * axes.width,
                           (end - first) * axes.width, array,
                           array->numbers + (table * units + first) * axes.width);
            at += span.end - span.first;
        }
    }
}

static void resume_stack(SegmentWork *part, MatrixStack stack, Shape shape, const double *heights) {
    Work *work = &part->work;
    const Entry *entry = stored_entry(work, stack.name, axes_of(&part->spans, shape).stored);
    size_t columns = size_max(stack.columns, 1), at = 0;
    for (size_t k = 0; work->status == MSS_OK && k < part->spans.count; k++) {
        Span span = span_at(&part->spans, k, 1);
        for (size_t i = span.first; work->status == MSS_OK && i < size_min(span.end, part->kept);
             i++, at++) {
            Matrix *matrix = &stack.matrices[i];
            size_t rows = (size_t)heights[i];
            if (rows > shape.extent[1]) {
                work_damaged(work, stack.heights);
            } else if (rows && split_holds(part->split, i)) {
                work->status = matrix_resize(matrix, rows, columns, work->error);
                read_items(work, entry, at * shape.extent[1] * columns, rows * columns,
                           &(SegmentArray){.name = stack.name}, matrix->values);
            } else {
                matrix->rows = rows;
            }
        }
    }
}

/* ---- The declarations. */

void declare_segment_array(SegmentWork *part, SegmentArray array) {
    if (part->work.status != MSS_OK) return;
    if (part->work.resumed)
        resume_array(part, &array);
    else
        store_entry(part, array.name,
                    (Entry){.kind = array.limit ? ENTRY_INTEGERS : ENTRY_REALS,
                            .shape = array.shape,
                            .numbers = array.numbers},
                    array.spread);
}

void declare_stack(SegmentWork *part, MatrixStack stack) {
    Work *work = &part->work;
    size_t count = part->split.count;
    SCOPED double *heights = new_doubles(count, 1);
    if (!heights) work->status = OUT_OF_MEMORY(work->error);
    for (size_t i = 0; heights && i < count; i++) heights[i] = (double)stack.matrices[i].rows;
    declare_segment_array(part, (SegmentArray){stack.heights, SHAPE(EACH_SEGMENT), heights,
                                               .limit = stack.most_rows});
    size_t most = work->resumed ? record_extent(work->record, work_path(work, stack.name).text, 1)
                                : most_rows(stack.matrices, count);
    Shape shape = {stack.columns ? 3 : 2, {EACH_SEGMENT, most, stack.columns}};
    if (heights && work->status == MSS_OK && work->resumed)
        resume_stack(part, stack, shape, heights);
    else if (work->status == MSS_OK)
        store_entry(part, stack.name,
                    (Entry){.kind = ENTRY_MATRICES, .shape = shape, .matrices = stack.matrices},
                    part->split.ranks.last);
}

size_t declared_rows(const Work *work, const char *name, size_t rows) {
    return work->resumed ? record_extent(work->record, work_path(work, name).text, 0) : rows;
}

void declare_rows(Work *work, const char *name, Shape shape, size_t kept, double *numbers) {
    if (!work->resumed) {
        work_array(work, name, shape, numbers);
        return;
    }
    const Entry *entry = stored_entry(work, name, shape);
    shape.extent[0] = kept;
    read_items(work, entry, 0, shape_count(shape), &(SegmentArray){.name = name}, numbers);
}
