/* The plans, and the transforms of one vector, which are FFTW's. */
#include <math.h>

#include "base/lanes.h"
#include "equations/fourier/plan.h"
#include "equations/fourier/planner.h"

bool is_dealiased(const Fourier *fourier, Wave wave) {
    for (size_t a = 0; a < MSS_DIRECTIONS && fourier->shape[a]; a++)
        if (3 * (size_t)abs(wave.along[a]) >= fourier->shape[a]) return false;
    return true;
}

/* ---- Transforms. */

/* FFTW needs the alignment that it has planned for. */
static double *aligned(double *work) {
    return work + (-(uintptr_t)work / sizeof *work) % LANES;
}

static void move_amplitudes(const FourierPlan *plan, bool back, const double *in, double *out) {
    size_t outer = plan->axes[OUTER_AXIS].n, lines = element_count(plan) / outer,
           modes = plan->base.mode_count;
    const SpectrumElement *e = plan->elements;
    for (size_t line = 0; line < lines; line++)
        for (size_t at = 2 * line; at < 2 * lines * outer; at += 2 * lines, e++) {
            if (back && e->kind == NO_MODE) out[at] = out[at + 1] = 0;
            if (e->kind >= (back ? NO_MODE : CONJUGATE_MODE)) continue;
            const double *scales = plan->scales[back][e->kind];
            size_t mode = (size_t)e->mode;
            if (back)
                out[at] = scales[0] * in[mode], out[at + 1] = scales[1] * in[modes + mode];
            else
                out[mode] = scales[0] * in[at], out[modes + mode] = scales[1] * in[at + 1];
        }
}

static void transform_plain(const void *fourier, int back, const void *in, void *out, void *work) {
    const FourierPlan *plan = fourier;
    size_t size = plan->base.size;
    double *values = aligned(work), *spectrum = aligned(values + size);
    if (back) {
        move_amplitudes(plan, true, in, spectrum);
        double *to = aligned(out) == out ? out : values;
        fftw_execute_dft_c2r(plan->back, (fftw_complex *)spectrum, to);
        if (to != out) copy_doubles(out, values, size);
        return;
    }
    double *from = aligned((double *)in) == in ? (double *)in : values;
    if (from != in) copy_doubles(values, in, size);
    fftw_execute_dft_r2c(plan->there, from, (fftw_complex *)spectrum);
    move_amplitudes(plan, false, spectrum, out);
}

static size_t longer_form(const Fourier *fourier) {
    return size_max(fourier->size, 2 * fourier->mode_count);
}

/* For a length with a large prime factor, which FFTW has algorithms for. */
static void transform_by_lane(const Fourier *f, bool single, bool back, const void *in, void *out,
                              double *work) {
    size_t counts[] = {f->size, 2 * f->mode_count}, lanes = single ? SINGLE_LANES : LANES;
    for (size_t l = 0; l < lanes; l++) {
        for (size_t k = 0; k < counts[back]; k++)
            work[k] =
                single ? ((const float *)in)[k * lanes + l] : ((const double *)in)[k * lanes + l];
        transform_plain(f, back, work, work, work + longer_form(f));
        for (size_t k = 0; single && k < counts[!back]; k++)
            ((float *)out)[k * lanes + l] = (float)work[k];
        if (!single) set_lane(counts[!back], out, l, work);
    }
}

static void block_by_lane(const void *fourier, int back, const void *in, void *out, void *work) {
    transform_by_lane(fourier, false, back, in, out, work);
}

static void single_by_lane(const void *fourier, int back, const void *in, void *out, void *work) {
    transform_by_lane(fourier, true, back, in, out, work);
}

/* ---- Plans. */

/* False if a factor is too large. Eights come first, but 16 is two fours. */
static bool find_radices(AxisPlan *axis) {
    size_t rest = axis->n;
    while (rest % 2 == 0) {
        size_t twos = rest & -rest, radix = twos == 16 ? 4 : size_min(twos, 8);
        axis->radices[axis->radix_count++] = radix, rest /= radix;
    }
    for (size_t radix = 3; radix <= LARGEST_RADIX; radix += 2)
        for (; rest % radix == 0; rest /= radix) axis->radices[axis->radix_count++] = radix;
    if (axis->n == 1) axis->radices[axis->radix_count++] = 1;
    for (size_t k = 0, later = axis->n; k < axis->radix_count; k++)
        axis->groups[k] = later /= axis->radices[k];
    return rest == 1;
}

static bool find_roots(AxisPlan *axis) {
    axis->roots = new_doubles(axis->n, 2);
    axis->single_roots = new_array(axis->n, 2 * sizeof(float));
    if (!axis->roots || !axis->single_roots) return false;
    for (size_t k = 0; k < 2 * axis->n; k++) {
        long double angle = 2 * M_PIl * (long double)(k - k % 2) / (long double)(2 * axis->n);
        axis->roots[k] = (double)(k % 2 ? -sinl(angle) : cosl(angle));
        axis->single_roots[k] = (float)axis->roots[k];
    }
    return true;
}

static size_t box_axis(const Fourier *fourier, size_t direction) {
    return direction + 1 < MSS_DIRECTIONS && fourier->shape[direction + 1] ? direction : LAST_AXIS;
}

static Wave wave_at(const Fourier *fourier, const size_t place[BOX_AXES]) {
    Wave wave = {{0}};
    for (size_t a = 0; a < MSS_DIRECTIONS && fourier->shape[a]; a++) {
        int32_t k = (int32_t)place[box_axis(fourier, a)], n = (int32_t)fourier->shape[a];
        wave.along[a] = k > n / 2 ? k - n : k;
    }
    return wave;
}

/* The first and the last column hold both of two conjugate modes. */
static void number_modes(FourierPlan *plan) {
    Fourier *f = &plan->base;
    size_t outer = plan->axes[OUTER_AXIS].n, middle = plan->axes[MIDDLE_AXIS].n;
    for (size_t k = 0; k < element_count(plan); k++) {
        size_t column = k / outer % plan->columns;
        size_t place[] = {k % outer, k / outer / plan->columns, column};
        size_t twin = ((middle - place[MIDDLE_AXIS]) % middle * plan->columns + column) * outer +
                      (outer - place[OUTER_AXIS]) % outer;
        if (2 * column % plan->axes[LAST_AXIS].n) twin = SIZE_MAX;
        Wave wave = wave_at(f, place);
        if (f->dealiased && !is_dealiased(f, wave)) {
            plan->elements[k].kind = NO_MODE;
        } else if (twin < k) {
            plan->elements[k] = (SpectrumElement){plan->elements[twin].mode, CONJUGATE_MODE};
        } else {
            plan->elements[k] =
                (SpectrumElement){(int32_t)f->mode_count, twin == k ? REAL_MODE : COMPLEX_MODE};
            f->waves[f->mode_count++] = wave;
            plan->used_columns = size_max(plan->used_columns, column + 1);
        }
    }
}

static void set_scales(FourierPlan *plan) {
    double real = 1 / sqrt((double)plan->base.size);
    for (size_t back = 0; back < 2; back++) {
        double paired = real * (back ? M_SQRT1_2 : M_SQRT2);
        const double scales[NO_MODE][2] = {{paired, paired}, {real, 0}, {paired, -paired}};
        memcpy(plan->scales[back], scales, sizeof scales);
    }
}

/* Plans that are estimated, and not timed, are the same in every run. */
static bool ask_fftw(void *context) {
    FourierPlan *plan = context;
    int shape[BOX_AXES];
    for (size_t a = 0; a < BOX_AXES; a++) shape[a] = (int)plan->axes[a].n;
    double *values = new_doubles(plan->base.size, 1);
    fftw_complex *spectrum = (fftw_complex *)new_doubles(element_count(plan), 2);
    if (values && spectrum) {
        plan->there = fftw_plan_dft_r2c(BOX_AXES, shape, values, spectrum, FFTW_ESTIMATE);
        plan->back = fftw_plan_dft_c2r(BOX_AXES, shape, spectrum, values, FFTW_ESTIMATE);
    }
    free(values);
    free(spectrum);
    return plan->there && plan->back;
}

static void choose_transforms(FourierPlan *plan, bool in_lanes) {
    Fourier *f = &plan->base;
    Isa isa = isa_best();
    size_t plain = f->size + 2 * (element_count(plan) + LANES);
    f->transforms[PLAIN_VECTOR] = transform_plain;
    f->transforms[DOUBLE_BLOCK] = in_lanes ? ISA_SELECT(transform_block, isa) : block_by_lane;
    f->transforms[SINGLE_BLOCK] = in_lanes ? ISA_SELECT(transform_single, isa) : single_by_lane;
    f->work_sizes[PLAIN_VECTOR] = plain;
    f->work_sizes[DOUBLE_BLOCK] = f->work_sizes[SINGLE_BLOCK] =
        in_lanes ? (element_count(plan) + WORK_LINES * plan->longest) * 2 * LANES
                 : longer_form(f) + plain;
}

static bool fill_plan(FourierPlan *plan) {
    Fourier *f = &plan->base;
    for (size_t a = 0; a < BOX_AXES; a++) plan->axes[a].n = 1;
    for (size_t a = 0; a < MSS_DIRECTIONS && f->shape[a]; a++)
        plan->axes[box_axis(f, a)].n = f->shape[a], f->size *= f->shape[a];
    plan->columns = plan->axes[LAST_AXIS].n / 2 + 1;
    bool in_lanes = true;
    for (AxisPlan *axis = plan->axes; axis < plan->axes + BOX_AXES; axis++) {
        in_lanes &= find_radices(axis);
        plan->longest = size_max(plan->longest, axis->n);
        if (!find_roots(axis)) return false;
    }
    plan->elements = new_array(element_count(plan), sizeof *plan->elements);
    f->waves = new_array(element_count(plan), sizeof *f->waves);
    if (!plan->elements || !f->waves) return false;
    number_modes(plan);
    set_scales(plan);
    choose_transforms(plan, in_lanes);
    return plan_in_isolation(ask_fftw, plan);
}

static void free_plan(FourierPlan *plan) {
    if (plan->there) fftw_destroy_plan(plan->there);
    if (plan->back) fftw_destroy_plan(plan->back);
    for (size_t a = 0; a < BOX_AXES; a++)
        free(plan->axes[a].roots), free(plan->axes[a].single_roots);
    free(plan->elements);
    free(plan->base.waves);
    free(plan);
}

/* One lock guards this list and FFTW's planner. */
static FourierPlan *open_plans;

static FourierPlan *find_or_make(const size_t shape[MSS_DIRECTIONS], bool dealiased) {
    for (FourierPlan *plan = open_plans; plan; plan = plan->next)
        if (plan->base.dealiased == dealiased &&
            !memcmp(plan->base.shape, shape, sizeof plan->base.shape))
            return plan;
    FourierPlan *plan = new_array(1, sizeof *plan);
    if (!plan) return NULL;
    plan->base = (Fourier){.shape = {shape[0], shape[1], shape[2]}, dealiased, .size = 1};
    plan->next = open_plans;
    if (fill_plan(plan)) return open_plans = plan;
    free_plan(plan);
    return NULL;
}

const Fourier *fourier_open(const size_t shape[MSS_DIRECTIONS], bool dealiased) {
    FourierPlan *plan;
#pragma omp critical(fftw_planner)
    if ((plan = find_or_make(shape, dealiased))) plan->users++;
    return (const Fourier *)plan;
}

void fourier_close(const Fourier *fourier) {
    FourierPlan *plan = (FourierPlan *)fourier;
#pragma omp critical(fftw_planner)
    if (plan && --plan->users == 0) {
        FourierPlan **link = &open_plans;
        while (*link != plan) link = &(*link)->next;
        *link = plan->next;
        free_plan(plan);
    }
}
