#include "estimate/shadowing/segments/reuse.h"

#include "base/linalg.h"
#include "base/memory.h"

bool reuse_has(const SegmentReuse *reuse, const char *path) {
    return record_find(reuse->record, path);
}

mss_status reuse_view(const SegmentReuse *reuse, const char *path, Shape shape,
                      const double **numbers) {
    TRY(record_get(reuse->record, path, shape, numbers, reuse->error));
    return all_finite(shape_count(shape), *numbers) ? MSS_OK : DAMAGED(reuse->error, path);
}

mss_status reuse_start(const SegmentReuse *reuse, const char *path, Shape shape, size_t count,
                       double *into) {
    const double *numbers;
    TRY(reuse_view(reuse, path, shape, &numbers));
    copy_doubles(into, numbers, count);
    return MSS_OK;
}

mss_status reuse_all(const SegmentReuse *reuse, const char *path, Shape shape, double *into) {
    return reuse_start(reuse, path, shape, shape_count(shape), into);
}

mss_status reuse_own(const SegmentReuse *reuse, const Entry *entry, size_t first,
                     SegmentSpace space, size_t kept, double *into) {
    size_t begin = size_min(space.first, kept) * space.n, end = size_min(space.end, kept) * space.n;
    return entry_read(entry, first + begin, end - begin, into + begin, reuse->error);
}

void stack_save(Stack stack, const Matrix *matrices, Record *record) {
    double *heights = record_new(record, stack.heights, ENTRY_INTEGERS, SHAPE(stack.count));
    for (size_t i = 0; heights && i < stack.count; i++) heights[i] = (double)matrices[i].rows;
    Shape shape = {stack.rank, {stack.count, most_rows(matrices, stack.count), stack.columns}};
    record_view_matrices(record, stack.values, shape, matrices);
}

static mss_status load_matrix(const SegmentReuse *reuse, const Entry *entry, size_t first,
                              size_t columns, Matrix *matrix) {
    size_t count = matrix->rows * columns;
    TRY(entry_read(entry, first, count, matrix->values, reuse->error));
    return all_finite(count, matrix->values) ? MSS_OK : DAMAGED(reuse->error, entry->path);
}

mss_status stack_load(const SegmentReuse *reuse, Stack stack, size_t kept, size_t row_limit,
                      Matrix *matrices) {
    return stack_load_own(reuse, stack, (Split){ALONE, kept, 1}, kept, row_limit, matrices);
}

mss_status stack_load_own(const SegmentReuse *reuse, Stack stack, Split split, size_t kept,
                          size_t row_limit, Matrix *matrices) {
    size_t most = record_extent(reuse->record, stack.values, 1);
    const double *heights;
    const Entry *values;
    TRY(reuse_view(reuse, stack.heights, SHAPE(stack.count), &heights));
    TRY(record_get_entry(reuse->record, stack.values,
                         (Shape){stack.rank, {stack.count, most, stack.columns}}, &values,
                         reuse->error));
    for (size_t i = 0; i < kept; i++) {
        if (!is_count(heights[i], size_min(most, row_limit)))
            return DAMAGED(reuse->error, stack.heights);
        if (!split_holds(split, i)) matrices[i].rows = (size_t)heights[i];
        if (heights[i] == 0 || !split_holds(split, i)) continue;
        TRY(matrix_resize(&matrices[i], (size_t)heights[i], stack.columns, reuse->error));
        TRY(load_matrix(reuse, values, i * most * stack.columns, stack.columns, &matrices[i]));
    }
    return MSS_OK;
}
