/* Named arrays in memory: what a result file holds, without the file. */
#ifndef MSS_BASE_RECORD_H
#define MSS_BASE_RECORD_H

#include "base/memory.h"
#include "base/text.h"

enum { MAX_AXES = 5 };

typedef struct {
    size_t axes, extent[MAX_AXES];
} Shape;

#define SCALAR ((Shape){0})
#define SHAPE(...) ((Shape){sizeof((size_t[]){__VA_ARGS__}) / sizeof(size_t), {__VA_ARGS__}})

/* The number of items; SIZE_MAX on overflow. */
size_t shape_count(Shape shape);

typedef enum {
    ENTRY_REALS,    /* numbers */
    ENTRY_INTEGERS, /* numbers that are whole, and integers in a file */
    ENTRY_TEXTS,    /* texts */
    ENTRY_MATRICES, /* matrices, one for each leading index, padded with zeros to the shape */
    ENTRY_FETCHED   /* reals that lie elsewhere, in a file or in another process */
} EntryKind;

/* Brings `count` items, from item `first` on. Only the thread that made it may call it. */
typedef struct {
    mss_status (*fetch)(void *context, size_t first, size_t count, double *to, Error *error);
    void *context;
} Fetcher;

/* For an array of which each MPI rank holds only its own segments: item k is in segment
 * k / items % count, and what lies beyond the last segment goes with that one. */
typedef struct {
    bool by_segments;
    size_t count, items;
    const size_t *cuts; /* (ranks + 1) where each rank's begin, if the array has only some */
} Spread;

typedef struct {
    char *path; /* "/group/name" */
    EntryKind kind;
    Shape shape;
    double *numbers;
    TextList texts;
    const Matrix *matrices;
    Fetcher fetcher;
    Spread spread;
    void (*release)(void *context); /* frees the context of a fetcher that is not borrowed */
    bool borrowed; /* numbers or the fetcher belongs to someone else; matrices always do */
} Entry;

/* Puts `count` items of any entry but texts, from item `first` on, into `to`. */
mss_status entry_read(const Entry *entry, size_t first, size_t count, double *to, Error *error);

/* Starts zeroed. A failed allocation sticks in `failed`. Adding a path again replaces it. */
typedef struct {
    Entry *entries;
    size_t count;
    bool failed;
} Record;

void record_free(Record *record);

/* Adds an array of zeros to fill in, and returns it, or NULL. */
double *record_new(Record *record, const char *path, EntryKind kind, Shape shape);

/* The record calls `release` with the fetcher's context when it drops the entry, or fails to add
 * it. */
void record_own_fetched(Record *record, const char *path, Shape shape, Fetcher fetcher,
                        void (*release)(void *context));

/* The same for numbers, which it frees. */
void record_own(Record *record, const char *path, EntryKind kind, Shape shape, double *numbers);

/* These three borrow: the data must outlive the record. */
void record_view(Record *record, const char *path, EntryKind kind, Shape shape,
                 const double *numbers);
void record_view_matrices(Record *record, const char *path, Shape shape, const Matrix *matrices);
void record_view_fetched(Record *record, const char *path, Shape shape, Fetcher fetcher);

void record_copy(Record *record, const char *path, Shape shape, const double *numbers);
void record_real(Record *record, const char *path, double value);
void record_integer(Record *record, const char *path, size_t value);
void record_text(Record *record, const char *path, const char *text);
void record_texts(Record *record, const char *path, const char *const *texts, size_t count);

/* The same for a list, which it frees. */
void record_list(Record *record, const char *path, TextList *texts);

/* Says of an entry that it is spread so. */
void record_spread(Record *record, const char *path, size_t count, size_t items,
                   const size_t *cuts);

void record_remove(Record *record, const char *prefix);

/* Adds each entry of `from` whose path starts with old_prefix, under new_prefix instead. Numbers
 * and matrices are borrowed unless `copy` is set, which makes matrices padded reals. */
void record_include(Record *record, const char *new_prefix, const Record *from,
                    const char *old_prefix, bool copy);

/* Moves every entry of `from` under the prefix, which replaces the leading "/", and frees it. */
void record_absorb(Record *record, const char *prefix, Record *from);

/* Moves the entries under these prefixes, which end with a null pointer. What `from` has only
 * borrowed is copied. */
mss_status record_take(Record *record, Record *from, const char *const *prefixes, Error *error);

/* Brings the entry into memory, if there is one and it is fetched. */
mss_status record_fetch(Record *record, const char *path, Error *error);

/* NULL if absent. Valid until the next addition. */
const Entry *record_find(const Record *record, const char *path);

/* Whether some path starts with the prefix. */
bool record_has_group(const Record *record, const char *prefix);

/* Checked reading of what came from a file: the entry must exist with this kind and shape. */
mss_status record_get_entry(const Record *record, const char *path, Shape shape,
                            const Entry **entry, Error *error); /* for entry_read */
mss_status record_get(const Record *record, const char *path, Shape shape, const double **numbers,
                      Error *error);
mss_status record_read(const Record *record, const char *path, Shape shape, double *into,
                       Error *error);
mss_status record_get_integer(const Record *record, const char *path, size_t limit, size_t *value,
                              Error *error);
mss_status record_get_texts(const Record *record, const char *path, const TextList **texts,
                            Error *error);

/* The extent of one axis; 0 if there is no such entry or axis. */
size_t record_extent(const Record *record, const char *path, size_t axis);

/* Whether a stored number is whole and within 0..limit. */
bool is_count(double value, size_t limit);

/* The error for an entry whose content makes no sense. */
#define DAMAGED(error, path)                                                                       \
    FAIL(error, MSS_FAILED,                                                                        \
         "%s is missing or has the wrong shape or content; restore the file, or start a new run",  \
         path)

#endif
