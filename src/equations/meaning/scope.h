/* The names that a user has defined, and the indices that have a value where an expression stands.
 */
#ifndef MSS_EQUATIONS_MEANING_SCOPE_H
#define MSS_EQUATIONS_MEANING_SCOPE_H

#include "equations/graph/graph.h"
#include "equations/syntax/equation_text.h"
#include "equations/syntax/lexer.h"

typedef enum { PARAMETER, VARIABLE, INTERMEDIATE, DATA } SymbolRole;
typedef enum { UNREAD, BEING_READ, READ } ReadState;

enum { MOST_AXES = 16, MAX_STATE_SIZE = 100000000 };

typedef struct {
    Token name;
    Axis axis;
    Edge edge; /* of the fields that have no boundary of their own */
} NamedAxis;

/* The axes of a field, by their numbers in the scope. A single number has none. */
typedef struct {
    size_t axis_count, axes[GRID_AXES];
} AxisSpan;

typedef struct {
    Token name;
    const SourceLine *line;
    SymbolRole role;
    AxisSpan span;
    long slot;    /* of a parameter or a variable */
    RuleId rule;  /* of a variable that is a field */
    NodeId value; /* of a variable or an intermediate; for a field, at the current node */
    const DataArray *data;
    ReadState progress;
} Symbol;

/* The numbers that noise() stands for, and where it is first written. */
typedef struct {
    size_t count;
    const SourceLine *line;
    const char *at;
} NoiseUse;

typedef struct {
    Graph *graph;
    Symbol *symbols; /* in order of definition */
    size_t count;
    size_t *buckets, bucket_count; /* a symbol's number + 1, or 0 if empty */
    NamedAxis axes[MOST_AXES];     /* the model's directions, and then those of [indices] */
    size_t axis_count, direction_count;
    bool discrete;        /* the equations are a map */
    bool reading_walls;   /* fields have no values beyond their walls yet */
    size_t *random_count; /* the random numbers that [initial] has asked for */
    NoiseUse *noise;
    const double *parameter_values;
    Error *error;
} Scope;

/* Makes room for `capacity` symbols. Call scope_free whether or not this succeeds. */
mss_status scope_start(Scope *scope, Graph *graph, size_t capacity, Error *error);
void scope_free(Scope *scope);

/* NULL if the name is not defined. */
Symbol *scope_find(const Scope *scope, Token name);

/* Refuses a name that is already defined. */
mss_status scope_add(Scope *scope, Symbol symbol);

/* axis_count if no axis has this name. */
size_t axis_named(const Scope *scope, Token name);

/* The direction whose position has this name, as the first has x; direction_count if none has. */
size_t direction_named(const Scope *scope, Token name);

/* All the model's directions. */
AxisSpan model_span(const Scope *scope);

bool same_span(AxisSpan a, AxisSpan b);

/* The nodes of a span; SIZE_MAX if they are too many to count. */
size_t span_size(const Scope *scope, AxisSpan span);

/* Only once the walls are placed. */
GridId span_grid(const Scope *scope, AxisSpan span);

/* The left side of a line: name or name[indices], alone, as a time derivative, or as outer(...). */
typedef struct {
    Token name, outer; /* the second is TOKEN_END if there is none */
    const char *index; /* just after the '[', or NULL */
    AxisSpan span;     /* if each index is the name of an axis */
    bool is_rate;
} LeftSide;

mss_status left_side_read(const Scope *scope, const SourceLine *line, LeftSide *left);

/* Either an index for each axis of a grid, or one index over a list of terms. The indices of the
 * frame around a list keep their values inside it. */
typedef struct IndexFrame {
    GridId grid;
    size_t count;
    Token names[GRID_AXES];
    long sizes[GRID_AXES];
    bool summed;                    /* the user named its index in a sum */
    const struct IndexFrame *outer; /* of a list */
    bool is_fixed; /* in place of a list: the index is at `place`, on the outer frame's grid */
    long place;
} IndexFrame;

static inline long nearest_index(long place, long size) {
    return place < 0 ? 0 : place < size ? place : size - 1;
}

/* With the axes' own names. */
IndexFrame frame_of_span(const Scope *scope, AxisSpan span);

/* The innermost frame that has an index of this name, or NULL. */
const IndexFrame *frame_with(const IndexFrame *frame, Token name);

/* For an index that has a value in the frame. */
long index_size(const IndexFrame *frame, Token name);
NodeId index_value(Graph *graph, const IndexFrame *frame, Token name);

/* A value of the frame `from`, whose indices all have values in `to`, as a value of `to`. */
NodeId frame_import(Graph *graph, const IndexFrame *to, const IndexFrame *from, NodeId value);

#endif
