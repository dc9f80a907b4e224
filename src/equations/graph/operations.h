/* What a node of an expression can be, and the functions that users may call. */
#ifndef MSS_EQUATIONS_GRAPH_OPERATIONS_H
#define MSS_EQUATIONS_GRAPH_OPERATIONS_H

#include <stdbool.h>
#include <stddef.h>

typedef enum {
    /* Leaves that are the same at every grid node. `slot` is a place in an array. */
    OP_CONSTANT,
    OP_PARAMETER,
    OP_STATE,
    OP_VECTOR, /* the vector that a tangent or an adjoint is applied to */
    OP_CHOSEN, /* 1 if the slot is the parameter that is being varied, else 0 */

    OP_TIME,
    OP_PERIOD, /* of the cycle */

    /* Leaves at the grid's current node + offset. `slot` is the place of the field's node 0. */
    OP_PARAMETER_FIELD,
    OP_STATE_FIELD,
    OP_VECTOR_FIELD,
    OP_CHOSEN_FIELD,
    OP_TABLE,  /* constants; `slot` is their number in the domain */
    OP_INDEX,  /* the place along axis `slot` */
    OP_WEIGHT, /* of a MirrorImage; `slot` is WEIGHT_KINDS times the axis, plus the kind */
    OP_FREE,   /* 0 where the rule finds no node, else 1 */

    /* Linear operations that leave the operand's grid. `slot` is a map. */
    OP_SUM,        /* over the whole grid */
    OP_GATHER,     /* the operand at the node to which the current node + offset is mapped */
    OP_SHIFT,      /* the operand's formula at the current node + offset, also beyond the walls */
    OP_TO_MODES,   /* the Fourier transform; `slot` is here the grid of the modes */
    OP_FROM_MODES, /* its inverse and its transpose */
    OP_SCATTER,    /* the sum of the operand over the nodes that are mapped to the current one */

    OP_ADD,
    OP_MULTIPLY,
    OP_DIVIDE,
    OP_GATE, /* a * b, but 0 where a is 0, even if b is not finite there */

    OP_POW,
    OP_MIN,
    OP_MAX,
    OP_LESS, /* 1 if a < b, else 0 */
    OP_MOD,
    OP_ATAN2,
    OP_HYPOT,
    OP_DELAY,     /* a, at the time b before now */
    OP_PHASE,     /* a times the time, inside a periodic function */
    OP_AVERAGE,   /* over time */
    OP_IDLE_MEAN, /* its operand, which is a sum or a mean over the grid of a single number */
    OP_ABS,
    OP_SNAP, /* its operand, but a whole number if that is one up to gathered rounding */
    OP_SIGN,
    OP_HEAVISIDE,
    OP_FLOOR,
    OP_SQRT,
    OP_CBRT,
    OP_EXP,
    OP_EXPM1,
    OP_LOG,
    OP_LOG1P,
    OP_LOG2,
    OP_LOG10,
    OP_SIN,
    OP_COS,
    OP_TAN,
    OP_ASIN,
    OP_ACOS,
    OP_ATAN,
    OP_SINH,
    OP_COSH,
    OP_TANH,
    OP_ASINH,
    OP_ACOSH,
    OP_ATANH,
    OP_ERF,
    OP_COUNT
} Op;

typedef struct {
    const char *name, *alias; /* as users write it; NULL if they cannot */
    const char *c_name;       /* the function or infix operator in generated code */
    double (*unary)(double);
    double (*binary)(double, double);
} Operation;

extern const Operation operations[OP_COUNT];

/* Some C as a string, with its macros expanded. */
#define TEXT_OF(...) QUOTED(__VA_ARGS__)
#define QUOTED(...) #__VA_ARGS__

/* The C text of the functions in `operations` that <math.h> lacks. */
extern const char operation_definitions[];

static inline size_t op_arity(Op op) {
    return op < OP_SUM ? 0 : operations[op].binary ? 2 : 1;
}

static inline bool leaves_grid(Op op) {
    return op >= OP_SUM && op <= OP_SCATTER;
}

static inline bool is_transform(Op op) {
    return op == OP_TO_MODES || op == OP_FROM_MODES;
}

static inline bool has_jump(Op op) {
    return op == OP_LESS || op == OP_SIGN || op == OP_HEAVISIDE || op == OP_FLOOR || op == OP_MOD;
}

/* For any operation but a leaf, and those that leave their grid. A unary one ignores b. */
double op_apply(Op op, double a, double b);

#endif
