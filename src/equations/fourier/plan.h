/* What the transforms of a Fourier look up.
 *
 * The field is a box of three axes. A line has only the last, and a plane the first and the last.
 * Its half spectrum has n/2 + 1 columns along the last axis, as in FFTW. */
#ifndef MSS_EQUATIONS_FOURIER_PLAN_H
#define MSS_EQUATIONS_FOURIER_PLAN_H

#include <fftw3.h>

#include "base/isa.h"
#include "equations/fourier/fourier.h"

enum { OUTER_AXIS, MIDDLE_AXIS, LAST_AXIS, BOX_AXES };
enum { MOST_RADICES = 32, LARGEST_RADIX = 127 };

typedef struct {
    size_t n, radix_count, radices[MOST_RADICES];
    size_t groups[MOST_RADICES]; /* the product of the later radices */
    double *roots;               /* (n, 2) exp(-2 pi i k / n) */
    float *single_roots;
} AxisPlan;

/* An element of the half spectrum is a mode, a mode that is its own conjugate, the conjugate of a
 * mode, or left out. */
typedef enum { COMPLEX_MODE, REAL_MODE, CONJUGATE_MODE, NO_MODE } ElementKind;

typedef struct {
    int32_t mode;
    ElementKind kind;
} SpectrumElement;

typedef struct FourierPlan {
    Fourier base;
    AxisPlan axes[BOX_AXES];
    size_t columns, used_columns, longest;
    SpectrumElement *elements; /* (middle, columns, outer) */
    /* Of the real and the imaginary part, there and back, for the plain sums of a transform. */
    double scales[2][NO_MODE][2];
    fftw_plan there, back;
    size_t users;
    struct FourierPlan *next;
} FourierPlan;

static inline size_t element_count(const FourierPlan *plan) {
    return plan->axes[OUTER_AXIS].n * plan->axes[MIDDLE_AXIS].n * plan->columns;
}

/* Their work is the half spectrum and so many lines, each of complex entries. */
enum { WORK_LINES = 3 };
ISA_DECLARE(FourierTransform, transform_block);
ISA_DECLARE(FourierTransform, transform_single);

#endif
