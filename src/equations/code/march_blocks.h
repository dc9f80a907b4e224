/* What built-in and typed models offer for marching, beside the callbacks that a plugin can have.
 * The macros are compiled here, and are also written into the C of typed models. */
#ifndef MSS_EQUATIONS_CODE_MARCH_BLOCKS_H
#define MSS_EQUATIONS_CODE_MARCH_BLOCKS_H

#include "mss_model.h"

/* Any of these may be NULL.
 *
 * rhs and objectives are as rhs_block and objectives_block on SINGLE_LANES lanes, except that a
 * map's rhs sets out = f(u). Unless y2 is NULL, rhs takes the last stage of RK4: base has the
 * state, and out, y2 and u have the stage states. That saves a pass over the memory.
 *
 * A tiny system's `steps`, in double and in single precision, take RK4 steps or iterations on
 * `count` consecutive blocks. They add step times the objectives to the sums before each. With
 * noise they integrate them over the stages instead.
 *
 * `sweeps` are as tangent_block and adjoint_block on SINGLE_LANES lanes.
 *
 * A system that equations/rewriting/modal.h suits has `modal` in place of rhs and objectives. Its
 * rates are for blocks in double and in single precision, and with `samples` go on to the
 * objectives. Its linear part is plain, and its modes have this place among its transforms. */
#define MARCH_BLOCKS                                                                               \
    struct {                                                                                       \
        void (*rhs)(const mss_call *call, const float *u, const float *y2, const float *base,      \
                    double scale, float *out);                                                     \
        void (*objectives)(const mss_call *call, const float *u, double scale, double *sums);      \
        void (*steps[2])(const mss_call *call, size_t count, size_t steps, double step,            \
                         void *states, double *sums);                                              \
        void (*sweeps[2])(const mss_call *call, const float *u, const float *x, const float *base, \
                          double scale, float *out);                                               \
        struct {                                                                                   \
            void (*rates[2])(const mss_call *call, int samples, const void *u, void *out);         \
            void (*linear)(const mss_call *call, const double *u, double *out);                    \
            size_t transform;                                                                      \
        } modal;                                                                                   \
    }
typedef MARCH_BLOCKS MarchBlocks;
#define MARCH_BLOCKS_SYMBOL "mss_march_blocks"

/* The base of the last stage of RK4, from the stage states as in rk4.simd.c. Only the moves are
 * multiplied by the rounded third, or every step would scale the state. */
#define RK4_BLEND(Real, u, y1, y2, y3)                                                             \
    ((u) + (Real)(1.0 / 3) * ((y1) - (u) + 2 * ((y2) - (u)) + ((y3) - (u))))

/* What such an rhs adds its rate to, at index k of arrays of vectors. */
#define STAGE_BASE(k) (y2 ? RK4_BLEND(float, base[k], out[k], y2[k], u[k]) : base[k])

/* Defines such steps, from callbacks with the arguments of rhs_block and objectives_block. With the
 * callbacks inlined, the stages stay in registers of the type Part. The constants STATE_SIZE,
 * OBJECTIVES, DISCRETE and NOISY describe the system. */
/* NOLINTBEGIN(bugprone-macro-parentheses): the arguments are types */
#define TINY_STEPS(name, Real, Part, rhs, objectives)                                              \
    __attribute__((flatten)) static void name(const mss_call *restrict call, size_t count,         \
                                              size_t steps, double step, void *restrict states,    \
                                              double *restrict sums) {                             \
        enum { SIZE = 64 / sizeof(Part) * STATE_SIZE, SUMS = 64 / sizeof(Real) * OBJECTIVES };     \
        for (; steps; steps--)                                                                     \
            for (size_t block = 0; block < count; block++) {                                       \
                Part *u = (Part *)states + block * SIZE, y1[SIZE], y2[SIZE], y3[SIZE];             \
                objectives(call, (Real *)u, NOISY ? step / 6 : step, sums + block * SUMS);         \
                if (DISCRETE) {                                                                    \
                    for (size_t k = 0; k < SIZE; k++) y1[k] = -(Part){0}, y3[k] = u[k];            \
                    rhs(call, (Real *)y3, (Real *)y1, 1, (Real *)u);                               \
                    continue;                                                                      \
                }                                                                                  \
                rhs(call, (Real *)u, (Real *)u, step / 2, (Real *)y1);                             \
                rhs(call, (Real *)y1, (Real *)u, step / 2, (Real *)y2);                            \
                rhs(call, (Real *)y2, (Real *)u, step, (Real *)y3);                                \
                if (NOISY) {                                                                       \
                    objectives(call, (Real *)y1, step / 3, sums + block * SUMS);                   \
                    objectives(call, (Real *)y2, step / 3, sums + block * SUMS);                   \
                    objectives(call, (Real *)y3, step / 6, sums + block * SUMS);                   \
                }                                                                                  \
                for (size_t k = 0; k < SIZE; k++)                                                  \
                    y1[k] = RK4_BLEND(Real, u[k], y1[k], y2[k], y3[k]);                            \
                rhs(call, (Real *)y3, (Real *)y1, step / 6, (Real *)u);                            \
            }                                                                                      \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

#endif
