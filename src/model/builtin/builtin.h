/* The built-in models. Each is one *.simd.c file that exports a Builtin. */
#ifndef MSS_MODEL_BUILTIN_BUILTIN_H
#define MSS_MODEL_BUILTIN_BUILTIN_H

#include "base/isa.h"
#include "equations/code/march_blocks.h"

typedef const char *ModelDefinition(mss_model *model, const mss_model_options *options);

typedef struct {
    const char *name;
    ModelDefinition *define;
    MarchBlocks marching;
} Builtin;

ISA_DECLARE(const Builtin, lorenz_model);
ISA_DECLARE(const Builtin, ks_model);
ISA_DECLARE(const Builtin, lorenz96_model);

/* The weights of ks: of the node, its near and far neighbours, and a first difference. */
typedef struct {
    double centre, near, far, slope;
} Stencil;

/* The data of a model with one field on a line. */
typedef struct {
    double spacing, node_weight;
    Stencil stencil; /* kept, or f would begin with a chain of divisions and products */
} OneField;

typedef enum { STATE, TANGENT, ADJOINT } Equation;

/* Defines three callbacks from one inlined kernel(equation, call, u, x, base, scale, out). */
#define BLOCKS_FROM_KERNEL(kernel)                                                                 \
    static void rhs_block(const mss_call *call, const double *u, const double *base, double scale, \
                          double *out) {                                                           \
        kernel(STATE, call, u, u, base, scale, out);                                               \
    }                                                                                              \
    static void tangent_block(const mss_call *call, const double *u, const double *x,              \
                              const double *base, double scale, double *out) {                     \
        kernel(TANGENT, call, u, x, base, scale, out);                                             \
    }                                                                                              \
    static void adjoint_block(const mss_call *call, const double *u, const double *x,              \
                              const double *base, double scale, double *out) {                     \
        kernel(ADJOINT, call, u, x, base, scale, out);                                             \
    }

/* Makes the model one field u of n nodes, with the objectives mean and mean_square. */
const char *ISA_SYMBOL(define_one_field)(mss_model *model, size_t n, OneField field);
void ISA_SYMBOL(single_field_objectives)(const mss_call *call, const float *u, double scale,
                                         double *sums);

#endif
