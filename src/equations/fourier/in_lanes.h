/* The transform of a block. FFTW would need each lane as a vector of its own. Here a register of
 * lanes takes the place of a number in Stockham's algorithm, so no instruction moves a lane.
 *
 * This is included once for each precision, with REAL as the type of a number, PART as that of a
 * register, and ROOTS as the member of an AxisPlan. */
#include <math.h>

#include "base/registers.h"
#include "equations/fourier/plan.h"

typedef struct {
    PART re, im;
} ComplexPart;

/* Entry k has its parts at re[k * stride] and im[k * stride]. */
typedef struct {
    PART *re, *im;
    size_t stride;
} ComplexLine;

INLINE ComplexLine line_at(ComplexPart *first, size_t stride) {
    return (ComplexLine){(PART *)first, (PART *)first + 1, 2 * stride};
}

/* ---- Butterflies: short transforms, in place. */

INLINE void two_points(ComplexPart *a, ComplexPart *b) {
    ComplexPart sum = {a->re + b->re, a->im + b->im};
    *b = (ComplexPart){a->re - b->re, a->im - b->im};
    *a = sum;
}

INLINE ComplexPart times_minus_i(ComplexPart a) {
    return (ComplexPart){a.im, -a.re};
}

INLINE ComplexPart times(ComplexPart a, REAL re, REAL im) {
    return (ComplexPart){a.re * re - a.im * im, a.re * im + a.im * re};
}

INLINE void four_points(ComplexPart *v, size_t gap) {
    ComplexPart a = v[0], b = v[gap], c = v[2 * gap], d = v[3 * gap];
    two_points(&a, &c);
    two_points(&b, &d);
    d = times_minus_i(d);
    two_points(&a, &b);
    two_points(&c, &d);
    v[0] = a, v[gap] = c, v[2 * gap] = b, v[3 * gap] = d;
}

INLINE ComplexPart eighth_turn(ComplexPart a) {
    return (ComplexPart){(a.re + a.im) * (REAL)M_SQRT1_2, (a.im - a.re) * (REAL)M_SQRT1_2};
}

INLINE void eight_points(ComplexPart *v) {
    four_points(v, 2);
    four_points(v + 1, 2);
    ComplexPart even[] = {v[0], v[2], v[4], v[6]};
    ComplexPart odd[] = {v[1], eighth_turn(v[3]), times_minus_i(v[5]),
                         times_minus_i(eighth_turn(v[7]))};
    UNROLLED (k, 4) {
        two_points(&even[k], &odd[k]);
        v[k] = even[k], v[k + 4] = odd[k];
    }
}

/* The sums of opposite points go with the cosines, and their differences with the sines. The first
 * root of this radix is at roots[2 * gap]. */
INLINE void odd_points(size_t radix, const REAL *roots, size_t gap, ComplexPart *v,
                       ComplexPart *folded) {
    ComplexPart first = v[0];
    UNROLLED (j, radix / 2) {
        folded[2 * j] = v[j + 1], folded[2 * j + 1] = v[radix - 1 - j];
        two_points(&folded[2 * j], &folded[2 * j + 1]);
        v[0].re += folded[2 * j].re, v[0].im += folded[2 * j].im;
    }
    for (size_t k = 1; k <= radix / 2; k++) {
        ComplexPart even = first, odd = {{0}, {0}};
        for (size_t j = 0, turn = k; j < radix / 2; j++) {
            REAL cosine = roots[2 * turn * gap], sine = roots[2 * turn * gap + 1];
            even.re += cosine * folded[2 * j].re, even.im += cosine * folded[2 * j].im;
            odd.re -= sine * folded[2 * j + 1].im, odd.im += sine * folded[2 * j + 1].re;
            turn += turn + k < radix ? k : k - radix;
        }
        two_points(&even, &odd);
        v[k] = even, v[radix - k] = odd;
    }
}

/* ---- Lines. */

/* A compiler that sees through the places keeps a pointer for each, and runs out of registers. */
INLINE void move_points(size_t radix, bool stores, ComplexLine line, size_t first, size_t gap,
                        ComplexPart *v) {
    size_t bytes = first * line.stride * sizeof(PART);
    UNROLLED (k, radix) {
        __asm__("" : "+r"(bytes));
        PART *re = (PART *)((char *)line.re + bytes), *im = (PART *)((char *)line.im + bytes);
        if (stores)
            *re = v[k].re, *im = v[k].im;
        else
            v[k] = (ComplexPart){*re, *im};
        bytes += gap * line.stride * sizeof(PART);
    }
}

/* `done` is the product of the radices before this one, and `groups` of those after it. v has room
 * for twice the radix. */
INLINE void radix_pass(const AxisPlan *axis, size_t radix, size_t done, size_t groups,
                       ComplexLine from, ComplexLine to, ComplexPart *v) {
    const REAL *roots = axis->ROOTS;
    for (size_t group = 0; group < groups; group++)
        for (size_t q = 0; q < done; q++) {
            move_points(radix, false, from, q + done * group, groups * done, v);
            if (radix == 2) two_points(v, v + 1);
            if (radix == 4) four_points(v, 1);
            if (radix == 8) eight_points(v);
            if (radix % 2) odd_points(radix, roots, groups * done, v, v + radix);
            if (group)
                UNROLLED (k, radix - 1) {
                    const REAL *root = roots + 2 * (k + 1) * group * done;
                    v[k + 1] = times(v[k + 1], root[0], root[1]);
                }
            move_points(radix, true, to, q + done * radix * group, done, v);
        }
}

static __attribute__((noinline)) void long_radix_pass(const AxisPlan *axis, size_t radix,
                                                      size_t done, size_t groups, ComplexLine from,
                                                      ComplexLine to) {
    ComplexPart v[2 * LARGEST_RADIX];
    radix_pass(axis, radix | 1, done, groups, from, to, v);
}

/* Each constant radix gets its own loop, with v in registers. */
INLINE void planned_passes(const AxisPlan *axis, ComplexLine from, ComplexLine last,
                           ComplexPart *spare) {
    for (size_t k = 0, done = 1; k < axis->radix_count; done *= axis->radices[k++]) {
        ComplexLine to = k + 1 < axis->radix_count ? line_at(spare + k % 2 * axis->n, 1) : last;
        size_t radix = axis->radices[k], groups = axis->groups[k];
        ComplexPart v[10];
        if (radix == 2)
            radix_pass(axis, 2, done, groups, from, to, v);
        else if (radix == 3)
            radix_pass(axis, 3, done, groups, from, to, v);
        else if (radix == 4)
            radix_pass(axis, 4, done, groups, from, to, v);
        else if (radix == 5)
            radix_pass(axis, 5, done, groups, from, to, v);
        else if (radix == 8)
            radix_pass(axis, 8, done, groups, from, to, v);
        else
            long_radix_pass(axis, radix, done, groups, from, to);
        from = to;
    }
}

/* The usual short lines gain a sixth from counts that are constants. */
INLINE void two_passes(const AxisPlan *axis, size_t second, ComplexLine from, ComplexLine to,
                       ComplexPart *spare) {
    ComplexPart v[8];
    radix_pass(axis, 8, 1, second, from, line_at(spare, 1), v);
    radix_pass(axis, second, 8, 1, line_at(spare, 1), to, v);
}

/* The way back is the same with the real and the imaginary parts swapped. The target may be the
 * source, and spare has room for two lines. */
static void transform_line(const AxisPlan *axis, bool back, const ComplexLine *source,
                           const ComplexLine *target, ComplexPart *spare) {
    ComplexLine from = back ? (ComplexLine){source->im, source->re, source->stride} : *source;
    ComplexLine to = back ? (ComplexLine){target->im, target->re, target->stride} : *target;
    if (axis->n == 32)
        two_passes(axis, 4, from, to, spare);
    else if (axis->n == 64)
        two_passes(axis, 8, from, to, spare);
    else
        planned_passes(axis, from, to, spare);
}

/* ---- The box, for one register of each entry. */

typedef struct {
    const FourierPlan *plan;
    bool back;
    ComplexPart *spectrum, *line, *spare;
} BoxTransform;

/* The halves of the spectra of x and y, doubled, from the whole one of x + i y. */
INLINE void split_rows(size_t n, size_t columns, const ComplexPart *z, ComplexPart *x,
                       ComplexPart *y) {
    for (size_t k = 0; k < columns; k++) {
        ComplexPart own = z[k], other = z[k ? n - k : 0];
        y[k] = (ComplexPart){own.im + other.im, other.re - own.re};
        x[k] = (ComplexPart){own.re + other.re, own.im - other.im};
    }
}

INLINE void join_rows(size_t n, size_t columns, const ComplexPart *x, const ComplexPart *y,
                      ComplexPart *z) {
    for (size_t k = columns; k + columns <= n; k++) z[k] = (ComplexPart){{0}, {0}};
    for (size_t k = 0; k < columns; k++) {
        ComplexPart a = x[k], b = y[k];
        z[k ? n - k : 0] = (ComplexPart){a.re + b.im, b.re - a.im};
        z[k] = (ComplexPart){a.re - b.im, a.im + b.re};
    }
}

/* Two real rows make one complex line. A last one without a partner goes with itself. */
static void transform_rows(BoxTransform t, PART *values) {
    const AxisPlan *axis = &t.plan->axes[LAST_AXIS];
    size_t n = axis->n, rows = t.plan->base.size / n, columns = t.plan->columns;
    ComplexLine line = line_at(t.line, 1);
    for (size_t row = 0; row < rows; row += 2) {
        size_t next = size_min(row + 1, rows - 1);
        ComplexLine pair = {values + row * n * PARTS, values + next * n * PARTS, PARTS};
        ComplexPart *x = t.spectrum + row * columns, *y = t.spectrum + next * columns;
        if (t.back) join_rows(n, t.plan->used_columns, x, y, t.line);
        transform_line(axis, t.back, t.back ? &line : &pair, t.back ? &pair : &line, t.spare);
        if (!t.back) split_rows(n, t.plan->used_columns, t.line, x, y);
    }
}

static void transform_middle(BoxTransform t) {
    const AxisPlan *axis = &t.plan->axes[MIDDLE_AXIS];
    size_t columns = t.plan->columns;
    for (size_t i = 0; axis->n > 1 && i < t.plan->axes[OUTER_AXIS].n; i++)
        for (size_t column = 0; column < t.plan->used_columns; column++) {
            ComplexLine line = line_at(t.spectrum + i * axis->n * columns + column, columns);
            transform_line(axis, t.back, &line, &line, t.spare);
        }
}

INLINE void move_line(BoxTransform t, const SpectrumElement *elements, const REAL scales[][2],
                      PART *amplitudes) {
    size_t n = t.plan->axes[OUTER_AXIS].n, imaginary = t.plan->base.mode_count * PARTS;
    for (size_t k = 0; k < n; k++) {
        ElementKind kind = elements[k].kind;
        PART *own = amplitudes + (size_t)elements[k].mode * PARTS;
        if (t.back && kind == NO_MODE)
            t.line[k] = (ComplexPart){{0}, {0}};
        else if (t.back)
            t.line[k] = (ComplexPart){own[0] * scales[kind][0], own[imaginary] * scales[kind][1]};
        else if (kind < CONJUGATE_MODE)
            own[0] = t.line[k].re * scales[kind][0],
            own[imaginary] = t.line[k].im * scales[kind][1];
    }
}

static void transform_outer(BoxTransform t, PART *amplitudes) {
    const AxisPlan *axis = &t.plan->axes[OUTER_AXIS];
    size_t n = axis->n, lines = element_count(t.plan) / n;
    REAL scales[NO_MODE][2];
    for (size_t k = 0; k < 2 * (size_t)NO_MODE; k++)
        scales[k / 2][k % 2] = (REAL)(t.plan->scales[t.back][k / 2][k % 2] / (t.back ? 1 : 2));
    for (size_t first = 0; first < lines; first += t.plan->columns)
        for (size_t at = first; at < first + t.plan->used_columns; at++) {
            const SpectrumElement *elements = t.plan->elements + at * n;
            ComplexLine column = line_at(t.spectrum + at, lines), line = line_at(t.line, 1);
            if (n == 1) {
                t.line = t.spectrum + at;
                move_line(t, elements, scales, amplitudes);
            } else if (elements->kind == NO_MODE) {
                for (size_t k = 0; t.back && k < n; k++)
                    t.spectrum[at + k * lines] = (ComplexPart){{0}, {0}};
            } else if (t.back) {
                move_line(t, elements, scales, amplitudes);
                transform_line(axis, true, &line, &column, t.spare);
            } else {
                transform_line(axis, false, &column, &line, t.spare);
                move_line(t, elements, scales, amplitudes);
            }
        }
}

static void transform_box(const FourierPlan *plan, bool back, PART *in, PART *out,
                          ComplexPart *work) {
    BoxTransform t = {plan, back, work + WORK_LINES * plan->longest, work, work + plan->longest};
    for (size_t part = 0; part < PARTS; part++) {
        (back ? transform_outer : transform_rows)(t, in + part);
        transform_middle(t);
        (back ? transform_rows : transform_outer)(t, out + part);
    }
}
