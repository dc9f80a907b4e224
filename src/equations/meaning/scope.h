/* The names that a user has defined. */
#ifndef MSS_EQUATIONS_MEANING_SCOPE_H
#define MSS_EQUATIONS_MEANING_SCOPE_H

#include "equations/graph/graph.h"
#include "equations/syntax/mistake.h"

typedef enum { PARAMETER, VARIABLE, INTERMEDIATE, DATA } Role;
typedef enum { UNREAD, BEING_READ, READ } Progress;

enum { MOST_AXES = 16, MAX_STATE_SIZE = 100000000 };

typedef struct {
    Token name;
    Axis axis;
    Edge edge; /* of the fields that have no boundary of their own */
} NamedAxis;

/* The axes of a field, by their numbers in the scope. A single number has none. */
typedef struct {
    size_t rank, axes[GRID_AXES];
} Span;

typedef struct {
    Token name;
    const SourceLine *line;
    Role role;
    Span span;
    long slot;    /* of a parameter or a variable */
    RuleId rule;  /* of a variable that is a field */
    NodeId value; /* of a variable or an intermediate; for a field, at the current node */
    const DataArray *data;
    Progress progress;
} Symbol;

typedef struct {
    Graph *graph;
    Symbol *symbols; /* in order of definition */
    size_t count;
    size_t *buckets, bucket_count; /* a symbol's number + 1, or 0 if empty */
    NamedAxis axes[MOST_AXES];     /* the model's directions, and then those of [indices] */
    size_t axis_count, direction_count;
    bool discrete;       /* the equations are a map */
    bool reading_walls;  /* fields have no values beyond their walls yet */
    size_t *noise_count; /* the random numbers that [initial] has asked for */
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
Span model_span(const Scope *scope);

bool same_span(Span a, Span b);

/* The nodes of a span; SIZE_MAX if they are too many to count. */
size_t span_size(const Scope *scope, Span span);

/* Only once the walls are placed. */
GridId span_grid(const Scope *scope, Span span);

/* The left side of a line: name or name[indices], alone, as a time derivative, or as outer(...). */
typedef struct {
    Token name, outer; /* the second is TOKEN_END if there is none */
    const char *index; /* just after the '[', or NULL */
    Span span;         /* if each index is the name of an axis */
    bool is_rate;
} LeftSide;

mss_status left_side_read(const Scope *scope, const SourceLine *line, LeftSide *left);

#endif
