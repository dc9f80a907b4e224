/* Kuramoto-Sivashinsky: u_t = -(u + c) u_x - u_xx - u_xxxx, with u = u_x = 0 at both ends.
 * u u_x is differenced as (u^2 / 2)_x, since the other central form blows up on coarse grids. */
#include "base/registers.h"
#include "model/builtin/builtin.h"

static Stencil stencil_of(double spacing, double scale) {
    double inverse = 1 / spacing;
    double second = scale * inverse * inverse, fourth = second * inverse * inverse;
    return (Stencil){2 * second - 6 * fourth, 4 * fourth - second, -fourth, scale * inverse / 2};
}

static Stencil stencil(const mss_call *call, double scale) {
    return stencil_of(((const OneField *)call->model->data)->spacing, scale);
}

/* For numbers and for vectors. */
#define RATE(k, c, far_left, left, centre_, right, far_right)                                      \
    ((k).centre * (centre_) + (k).near * ((left) + (right)) +                                      \
     (k).far * ((far_left) + (far_right)) -                                                        \
     (k).slope * (0.5 * ((left) + (right)) + (c)) * ((right) - (left)))

/* The boundary nodes are zero, and the ghost nodes beyond mirror the interior. */
static double node(const double *u, ptrdiff_t n, ptrdiff_t i) {
    return i == -2 ? u[0] : i == n + 1 ? u[n - 1] : i == -1 || i == n ? 0 : u[i];
}

static void rhs(const mss_call *call, const double *restrict u, double *restrict out) {
    ptrdiff_t n = (ptrdiff_t)call->model->state_size;
    Stencil k = ((const OneField *)call->model->data)->stencil;
    double c = call->parameters[0];
    for (ptrdiff_t i = 2; i < n - 2; i++)
        out[i] = RATE(k, c, u[i - 2], u[i - 1], u[i], u[i + 1], u[i + 2]);
    for (ptrdiff_t edge = 0; edge < 4; edge++) {
        ptrdiff_t i = edge < 2 ? edge : n - 4 + edge;
        double left = node(u, n, i - 1), right = node(u, n, i + 1);
        out[i] = RATE(k, c, node(u, n, i - 2), left, u[i], right, node(u, n, i + 2));
    }
}

/* shifting_rhs is the same for n >= LANES. The integrator has only just stored u, and a load that
 * straddles two stores must wait for both to reach the cache. So it shifts the neighbours in
 * registers. */
#if defined(__AVX512F__)
/* Eight of the sixteen entries of two registers. */
#define ACROSS(low, high, first)                                                                   \
    _mm512_castsi512_pd(                                                                           \
        _mm512_alignr_epi64(_mm512_castpd_si512(high), _mm512_castpd_si512(low), first))

static inline __m512d rates(Stencil k, double c, __m512d before, __m512d here, __m512d after) {
    __m512d left = ACROSS(before, here, 7), right = ACROSS(here, after, 1);
    return RATE(k, c, ACROSS(before, here, 6), left, here, right, ACROSS(here, after, 2));
}

static void shifting_rhs(const mss_call *call, const double *restrict u, double *restrict out) {
    size_t n = call->model->state_size, rest = n % LANES, whole = n - rest;
    Stencil k = ((const OneField *)call->model->data)->stencil;
    double c = call->parameters[0];
    __m512d before = _mm512_maskz_mov_pd(1 << 6, _mm512_set1_pd(u[0])), here = _mm512_loadu_pd(u);
    for (size_t i = LANES; i < whole; i += LANES) {
        __m512d after = _mm512_loadu_pd(u + i);
        _mm512_storeu_pd(out + i - LANES, rates(k, c, before, here, after));
        before = here, here = after;
    }
    unsigned inside = (1U << rest) - 1, ghost = 2U << rest;
    __m512d mirrored = _mm512_set1_pd(u[n - 1]);
    __m512d last = _mm512_mask_mov_pd(_mm512_maskz_loadu_pd((__mmask8)inside, u + whole),
                                      (__mmask8)ghost, mirrored);
    __m512d beyond = _mm512_maskz_mov_pd((__mmask8)(ghost >> LANES), mirrored);
    _mm512_storeu_pd(out + whole - LANES, rates(k, c, before, here, last));
    _mm512_mask_storeu_pd(out + whole, (__mmask8)inside, rates(k, c, here, last, beyond));
}
#elif defined(__AVX2__)
static inline Vector rates(Stencil k, double c, Vector before, Vector here, Vector after) {
    Vector far_left = _mm256_permute2f128_pd(before, here, 0x21);
    Vector far_right = _mm256_permute2f128_pd(here, after, 0x21);
    Vector left = _mm256_shuffle_pd(far_left, here, 5),
           right = _mm256_shuffle_pd(here, far_right, 5);
    return RATE(k, c, far_left, left, here, right, far_right);
}

static void shifting_rhs(const mss_call *call, const double *restrict u, double *restrict out) {
    size_t n = call->model->state_size, whole = (n - 1) / WIDTH * WIDTH, rest = n - whole;
    Stencil k = ((const OneField *)call->model->data)->stencil;
    double c = call->parameters[0], mirrored = u[n - 1];
    Vector before = {0, 0, u[0], 0}, here = load(u);
    for (size_t i = WIDTH; i < whole; i += WIDTH) {
        Vector after = load(u + i);
        store(out + i - WIDTH, rates(k, c, before, here, after));
        before = here, here = after;
    }
    Vector last = {u[whole], rest > 1 ? u[whole + 1] : 0,
                   rest > 2    ? u[whole + 2]
                   : rest == 1 ? mirrored
                               : 0,
                   rest > 3 || rest == 2 ? mirrored : 0};
    Vector beyond = {rest == 3 ? mirrored : 0, rest == 4 ? mirrored : 0, 0, 0};
    store(out + whole - WIDTH, rates(k, c, before, here, last));
    store_first(mask_of(rest), out + whole, rates(k, c, here, last, beyond));
}
#else
static void shifting_rhs(const mss_call *call, const double *restrict u, double *restrict out) {
    rhs(call, u, out);
}
#endif

/* A loop over the entries of a block, in straight runs. The compiler's own unrolling comes too late
 * to spare it the moves of a sliding window from register to register. */
#define FOR_NODES(i, end, ...)                                                                     \
    do {                                                                                           \
        size_t i = 0;                                                                              \
        while ((i) + 8 * (size_t)PARTS <= (end))                                                   \
            UNROLLED (node, 8) {                                                                   \
                __VA_ARGS__;                                                                       \
                (i) += PARTS;                                                                      \
            }                                                                                      \
        for (; (i) < (end); (i) += PARTS) __VA_ARGS__;                                             \
    } while (0)

/* The neighbours of one node, and the fluxes of a tangent there. */
typedef struct {
    Vector far_left, left, centre, right, left_flux, centre_flux;
} Window;

/* Gives the node's rate, and moves on to the next. u has the state here and at that next one. */
static inline __attribute__((always_inline)) Vector slide(Equation equation, Stencil k, double c,
                                                          Window *w, Vector u, Vector u_right,
                                                          Vector far_right, Vector base) {
    Vector sum = base + k.centre * w->centre + k.near * (w->left + w->right) +
                 k.far * (w->far_left + far_right);
    if (equation == TANGENT) {
        Vector right_flux = (u_right + c) * w->right;
        sum -= k.slope * (right_flux - w->left_flux);
        w->left_flux = w->centre_flux, w->centre_flux = right_flux;
    } else if (equation == ADJOINT) {
        sum += (k.slope * u + k.slope * c) * (w->right - w->left);
    } else {
        sum -= (k.slope / 2 * (w->left + w->right) + k.slope * c) * (w->right - w->left);
    }
    w->far_left = w->left, w->left = w->centre, w->centre = w->right, w->right = far_right;
    return sum;
}

/* One pass with the neighbours of x held in registers. For STATE, x is u. It takes all the parts
 * of an entry at once, since a long block would have left the cache before a second pass. */
static inline __attribute__((always_inline)) void kernel(Equation equation, const mss_call *call,
                                                         const double *state, const double *vector,
                                                         const double *bases, double scale,
                                                         double *restrict sums) {
    const Vector zero = {0}, *u = (const Vector *)state, *x = (const Vector *)vector,
                 *base = (const Vector *)bases;
    Vector *out = (Vector *)sums;
    Stencil k = stencil(call, scale);
    double c = call->parameters[0];
    size_t inner = (call->model->state_size - 2) * PARTS;
    Window w[PARTS];
#pragma GCC unroll 4
    for (size_t p = 0; p < PARTS; p++)
        w[p] = (Window){x[p], zero, x[p], x[PARTS + p], zero, (u[p] + c) * x[p]};
    FOR_NODES(i, inner,
              UNROLLED (p, PARTS) out[i + p] =
                  slide(equation, k, c, &w[p], u[i + p], u[i + PARTS + p], x[i + 2 * PARTS + p],
                        base[i + p]));
#pragma GCC unroll 4
    for (size_t p = 0; p < PARTS; p++) {
        size_t last = inner + PARTS + p;
        out[inner + p] = slide(equation, k, c, &w[p], u[inner + p], u[last], zero, base[inner + p]);
        out[last] = slide(equation, k, c, &w[p], u[last], zero, w[p].centre, base[last]);
    }
}

BLOCKS_FROM_KERNEL(kernel)

static void parameter_tangent_block(const mss_call *call, const double *restrict u, size_t p,
                                    double scale, double *restrict sums) {
    (void)p;
    size_t last = (call->model->state_size - 1) * LANES;
    double slope = stencil(call, scale).slope;
    for (size_t k = LANES; k < last; k++) sums[k] -= slope * (u[k + LANES] - u[k - LANES]);
    for (size_t lane = 0; lane < LANES; lane++) {
        sums[lane] -= slope * u[LANES + lane];
        sums[last + lane] += slope * u[last - LANES + lane];
    }
}

static void parameter_adjoint_block(const mss_call *call, const double *u, const double *x,
                                    double scale, double *sums) {
    const Vector *state = (const Vector *)u, *adjoint = (const Vector *)x;
    size_t end = call->model->state_size * PARTS;
    for (size_t part = 0; part < PARTS; part++) {
        Vector sum = {0};
        for (size_t k = PARTS + part; k < end; k += PARTS)
            sum += adjoint[k] * state[k - PARTS] - adjoint[k - PARTS] * state[k];
        ((Vector *)sums)[part] += stencil(call, scale).slope * sum;
    }
}

typedef struct {
    float centre, near, far, half_slope, drift;
} SingleStencil;

/* The base comes last, so that it is rounded only once. */
INLINE SingleVector single_rate(SingleStencil k, const SingleVector x[5], SingleVector base) {
    SingleVector sides = x[1] + x[3];
    return base + (k.centre * x[2] + k.near * sides + k.far * (x[0] + x[4]) -
                   (k.half_slope * sides + k.drift) * (x[3] - x[1]));
}

static void single_rhs(const mss_call *call, const float *state, const float *second,
                       const float *bases, double scale, float *restrict sums) {
    Stencil s = ((const OneField *)call->model->data)->stencil;
    SingleStencil k = {(float)(scale * s.centre), (float)(scale * s.near), (float)(scale * s.far),
                       (float)(scale * s.slope / 2),
                       (float)(scale * s.slope * call->parameters[0])};
    size_t end = call->model->state_size * PARTS, last = end - PARTS, inner = last - PARTS;
    for (size_t part = 0; part < PARTS; part++) {
        const SingleVector *u = (const SingleVector *)state + part,
                           *base = (const SingleVector *)bases + part, wall = {0};
        const SingleVector *y2 = second ? (const SingleVector *)second + part : NULL;
        SingleVector *out = (SingleVector *)sums + part, x[6] = {u[0], wall, u[0], u[PARTS]};
#pragma GCC unroll 5
        for (size_t i = 0; i < inner; i += PARTS) {
            x[4] = u[i + PARTS + PARTS];
            out[i] = single_rate(k, x, STAGE_BASE(i));
            x[0] = x[1], x[1] = x[2], x[2] = x[3], x[3] = x[4];
        }
        x[4] = wall, x[5] = x[3];
        out[inner] = single_rate(k, x, STAGE_BASE(inner));
        out[last] = single_rate(k, x + 1, STAGE_BASE(last));
    }
}

/* The linear terms as differences of differences, which lose no digits on a fine grid. */
typedef struct {
    float second, fourth, slope, drift;
} BendStencil;

/* Around one node: x, its first difference to the right, its second, its third to the left, and a
 * tangent's fluxes. */
typedef struct {
    SingleVector left, centre, right, rise, bend, third, left_flux, centre_flux;
} BendWindow;

/* As `slide`. */
INLINE SingleVector slide_single(Equation equation, BendStencil k, BendWindow *w, SingleVector u,
                                 SingleVector u_right, SingleVector far_right) {
    SingleVector rise = far_right - w->right, right_bend = rise - w->rise,
                 third = right_bend - w->bend;
    SingleVector rate = k.second * w->bend + k.fourth * (third - w->third);
    if (equation == TANGENT) {
        SingleVector right_flux = (k.slope * u_right + k.drift) * w->right;
        rate -= right_flux - w->left_flux;
        w->left_flux = w->centre_flux, w->centre_flux = right_flux;
    } else {
        rate += (k.slope * u + k.drift) * (w->right - w->left);
    }
    w->left = w->centre, w->centre = w->right, w->right = far_right;
    w->rise = rise, w->bend = right_bend, w->third = third;
    return rate;
}

INLINE void single_sweep(Equation equation, const mss_call *call, const float *state,
                         const float *vector, const float *bases, double scale,
                         float *restrict sums) {
    Stencil s = ((const OneField *)call->model->data)->stencil;
    BendStencil k = {(float)(scale * (s.near + 4 * s.far)), (float)(scale * s.far),
                     (float)(scale * s.slope), (float)(scale * s.slope * call->parameters[0])};
    size_t last = (call->model->state_size - 1) * PARTS, inner = last - PARTS;
    for (size_t part = 0; part < PARTS; part++) {
        const SingleVector *u = (const SingleVector *)state + part,
                           *x = (const SingleVector *)vector + part,
                           *base = (const SingleVector *)bases + part, wall = {0};
        SingleVector *out = (SingleVector *)sums + part, rise = x[PARTS] - x[0];
        SingleVector bend = rise - x[0], flux = (k.slope * u[0] + k.drift) * x[0];
        BendWindow w = {wall, x[0], x[PARTS], rise, bend, bend - 2 * x[0], wall, flux};
        FOR_NODES(i, inner,
                  out[i] = base[i] +
                           slide_single(equation, k, &w, u[i], u[i + PARTS], x[i + PARTS + PARTS]));
        out[inner] = base[inner] + slide_single(equation, k, &w, u[inner], u[last], wall);
        out[last] = base[last] + slide_single(equation, k, &w, u[last], wall, w.centre);
    }
}

static void single_tangent(const mss_call *call, const float *u, const float *x, const float *base,
                           double scale, float *out) {
    single_sweep(TANGENT, call, u, x, base, scale, out);
}

static void single_adjoint(const mss_call *call, const float *u, const float *x, const float *base,
                           double scale, float *out) {
    single_sweep(ADJOINT, call, u, x, base, scale, out);
}

static const char *define(mss_model *model, const mss_model_options *options) {
    static const char *const parameter_names[] = {"c"};
    static const double parameter_defaults[] = {0.8};
    size_t n = options->n ? options->n : 127;
    if (n < 4) return "ks needs n of at least 4";
    *model = (mss_model){.name = "ks",
                         .parameter_count = 1,
                         .parameter_names = parameter_names,
                         .parameter_defaults = parameter_defaults,
                         .stencil_reach = 2,
                         .rhs = n >= LANES ? shifting_rhs : rhs,
                         .rhs_block = rhs_block,
                         .tangent_block = tangent_block,
                         .adjoint_block = adjoint_block,
                         .parameter_tangent_block = parameter_tangent_block,
                         .parameter_adjoint_block = parameter_adjoint_block};
    double length = options->length > 0 ? options->length : 128, intervals = (double)(n + 1);
    OneField field = {length / intervals, 1 / intervals, stencil_of(length / intervals, 1)};
    return ISA_SYMBOL(define_one_field)(model, n, field);
}

const Builtin ISA_SYMBOL(ks_model) = {"ks",
                                      define,
                                      {.rhs = single_rhs,
                                       .objectives = ISA_SYMBOL(single_field_objectives),
                                       .sweeps = {single_tangent, single_adjoint}}};
