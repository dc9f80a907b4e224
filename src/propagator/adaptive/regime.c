#include "propagator/adaptive/regime.h"

#include <float.h>
#include <math.h>

#include "base/lanes.h"
#include "base/linalg.h"

static size_t switch_count(const Regime *r) {
    return r->plain.switches.count;
}

static size_t first_guard(const Regime *r) {
    return r->plain.model->objective_count;
}

/* ---- The held model, with room to call it. */

typedef struct {
    mss_call call;
    size_t n, width, all; /* N, its parameters and its objectives */
    double *blocks;       /* the state, and a gradient by it and by the parameters */
    double *parameters;
    double *gradient; /* (N + width) */
    double *sides;    /* (1 + slides, N + all) f and the objectives */
} HeldCalls;

static size_t held_work_size(const mss_model *held, size_t slides) {
    size_t n = held->state_size, width = held->parameter_count;
    return (2 * n + width) * LANES + held->work_size + n + 2 * width +
           (1 + slides) * (n + held->objective_count);
}

static HeldCalls held_calls(const mss_model *held, const double *parameters, double *work) {
    size_t n = held->state_size, width = held->parameter_count;
    double *own = work + (2 * n + width) * LANES, *copy = own + held->work_size;
    copy_doubles(copy, parameters, width);
    return (HeldCalls){
        {held, copy, own},   n, width, held->objective_count, work, copy, copy + width,
        copy + 2 * width + n};
}

static void evaluate(const mss_call *call, const double *u, double *values) {
    call->model->rhs(call, u, values);
    call->model->objectives(call, u, values + call->model->state_size);
}

static void find_guard_gradient(const HeldCalls *h, size_t objective, const double *u) {
    double *sums = h->blocks + h->n * LANES;
    set_all_lanes(h->n, h->blocks, u);
    zero_doubles(sums, (h->n + h->width) * LANES);
    h->call.model->objective_gradient_block(&h->call, h->blocks, objective, 1, sums, 1,
                                            sums + h->n * LANES);
    get_lane(h->n + h->width, sums, 0, h->gradient);
}

/* ---- Sliding. Its derivatives come from differences, since they would need the guard's second. */

/* f and then the objectives, in the call's work. */
static const double *slide(const mss_call *call, const double *u) {
    const Regime *r = call->model->data;
    HeldCalls h = held_calls(r->plain.held, call->parameters, call->work);
    size_t count = r->slide_count, length = h.n + h.all;
    double *modes = h.parameters + r->plain.model->parameter_count,
           *guards = h.sides + h.n + first_guard(r);
    double matrix[MOST_SLIDES * MOST_SLIDES], shares[MOST_SLIDES];
    int pivots[MOST_SLIDES];
    for (size_t a = count + 1; a-- > 0;) {
        for (size_t k = 0; k < switch_count(r); k++)
            modes[k] = r->modes[k] + (r->slide_of[k] + 1 == (double)a ? r->flips[k] : 0);
        evaluate(&h.call, u, h.sides + a * length);
    }
    for (size_t a = 1; a <= count; a++) add_scaled(length, -1, h.sides, h.sides + a * length);
    for (size_t a = 0; a < count; a++) {
        find_guard_gradient(&h, first_guard(r) + r->slides[a].leader, u);
        shares[a] = r->pull * (r->slides[a].edge - guards[r->slides[a].leader]) -
                    dot_in_order(h.n, h.gradient, h.sides);
        for (size_t b = 0; b < count; b++)
            matrix[a * count + b] = dot_in_order(h.n, h.gradient, h.sides + (b + 1) * length);
    }
    if (count == 1) {
        shares[0] /= matrix[0];
    } else {
        lu_factor(count, matrix, pivots);
        lu_solve(count, matrix, pivots, false, 1, shares);
    }
    for (size_t a = 0; a < count; a++) {
        add_scaled(h.n + first_guard(r), shares[a], h.sides + (a + 1) * length, h.sides);
        guards[r->slides[a].leader] = shares[a];
    }
    return h.sides;
}

static void sliding_rhs(const mss_call *call, const double *u, double *out) {
    copy_doubles(out, slide(call, u), call->model->state_size);
}

static void sliding_objectives(const mss_call *call, const double *u, double *out) {
    copy_doubles(out, slide(call, u) + call->model->state_size, call->model->objective_count);
}

static void set_smooth(Regime *r) {
    const mss_model *held = r->plain.held;
    r->smooth = r->plain;
    r->smooth.parameters = r->numbers;
    if (!held) return;
    r->smooth.marching = (MarchBlocks){0};
    r->smooth.model = r->slide_count ? &r->sliding : held;
    r->sliding = (mss_model){.state_size = held->state_size,
                             .parameter_count = held->parameter_count,
                             .objective_count = held->objective_count,
                             .grid_nodes = held->grid_nodes,
                             .grid_fields = held->grid_fields,
                             .stencil_reach = held->stencil_reach,
                             .periodic = held->periodic,
                             .fields = held->fields,
                             .timed = held->timed,
                             .work_size = held_work_size(held, r->slide_count),
                             .data = r,
                             .rhs = sliding_rhs,
                             .objectives = sliding_objectives};
}

/* ---- Modes. */

static Regime *new_regime(Dynamics dynamics) {
    size_t width = dynamics.model->parameter_count, count = dynamics.switches.count;
    Regime *r = new_array(1, sizeof *r + (width + 3 * count) * sizeof(double));
    if (!r) return NULL;
    r->plain = dynamics;
    r->modes = r->numbers + width, r->flips = r->modes + count, r->slide_of = r->flips + count;
    copy_doubles(r->numbers, dynamics.parameters, width);
    r->plain.parameters = r->numbers;
    set_smooth(r);
    return r;
}

Regime *regime_copy(const Regime *regime, const double *parameters) {
    Dynamics dynamics = regime->plain;
    dynamics.parameters = parameters;
    Regime *r = new_regime(dynamics);
    if (!r) return NULL;
    copy_doubles(r->modes, regime->modes, 3 * switch_count(r));
    memcpy(r->slides, regime->slides, sizeof r->slides);
    r->slide_count = regime->slide_count, r->pull = regime->pull;
    set_smooth(r);
    return r;
}

static double mode_at(SwitchKind kind, double guard) {
    if (kind == SWITCH_FLOOR) return floor(guard);
    return guard > 0 ? 1 : guard == 0 && kind == SWITCH_SIGN ? 0.5 : 0;
}

/* The last value of a guard in its mode. */
static double bound(SwitchKind kind, double mode, bool upper) {
    if (kind == SWITCH_FLOOR) return upper ? nextafter(mode + 1, mode) : mode;
    if (mode == 1) return upper ? INFINITY : DBL_MIN;
    if (mode == 0 && !upper) return -INFINITY;
    return mode == 0 && kind == SWITCH_SIGN ? -DBL_MIN : 0;
}

double regime_margin(const Regime *r, Event event, const double *objectives) {
    size_t k = event.guard;
    double guard = objectives[first_guard(r) + k];
    if (r->flips[k] != 0)
        return r->slides[(size_t)r->slide_of[k]].leader != k ? INFINITY
               : event.upwards                               ? 1 - guard
                                                             : guard;
    double last = bound(r->plain.switches.items[k].kind, r->modes[k], event.upwards);
    return event.upwards ? last - guard : guard - last;
}

/* Gives the switches their modes at u, but for one and for those that slide. A guard may read other
 * modes, so this goes on until none changes. */
static void find_modes(Regime *r, const HeldCalls *h, const double *u, size_t kept) {
    mss_call call = {r->plain.held, r->numbers, h->call.work};
    bool changed = true;
    for (size_t round = 0; changed && round <= switch_count(r); round++) {
        changed = false;
        call.model->objectives(&call, u, h->sides);
        for (size_t k = 0; k < switch_count(r); k++) {
            double guard = h->sides[first_guard(r) + k],
                   mode = mode_at(r->plain.switches.items[k].kind, guard);
            if (k == kept || r->flips[k] != 0 || !isfinite(guard) || mode == r->modes[k]) continue;
            r->modes[k] = mode, changed = true;
        }
    }
}

mss_status regime_at(Dynamics dynamics, const double *u, Regime **regime, Error *error) {
    Regime *r = *regime = new_regime(dynamics);
    if (!r) return OUT_OF_MEMORY(error);
    if (!dynamics.held) return MSS_OK;
    SCOPED double *work = new_doubles(held_work_size(dynamics.held, 0), 1);
    if (!work) return OUT_OF_MEMORY(error);
    HeldCalls h = held_calls(dynamics.held, r->numbers, work);
    find_modes(r, &h, u, SIZE_MAX);
    return MSS_OK;
}

/* ---- Events. */

static void end_slide(Regime *r, size_t slide, bool on_far_side) {
    r->slides[slide] = r->slides[--r->slide_count];
    for (size_t k = 0; k < switch_count(r); k++) {
        if (r->slide_of[k] == (double)slide)
            r->modes[k] += on_far_side * r->flips[k], r->flips[k] = 0;
        if (r->slide_of[k] == (double)r->slide_count) r->slide_of[k] = (double)slide;
    }
    set_smooth(r);
}

/* An event, as it is worked out. */
typedef struct {
    const Regime *before;
    Regime *after;
    Event event;
    const double *u;
    HeldCalls held;
    double *work;                    /* of either smooth model */
    double *old_values, *new_values; /* (N + objectives of the held model) */
} Crossing;

/* Sets the new values, after it has ended the slides that a jump of f has made impossible. */
static void evaluate_after(Crossing *c) {
    Regime *r = c->after;
    for (size_t slide = 0; slide != SIZE_MAX;) {
        evaluate(&(mss_call){r->smooth.model, r->numbers, c->work}, c->u, c->new_values);
        const double *shares = c->new_values + c->held.n + first_guard(r);
        for (slide = r->slide_count; slide-- > 0;) {
            double share = shares[r->slides[slide].leader];
            if (share >= 0 && share <= 1) continue;
            end_slide(r, slide, share > 1);
            break;
        }
    }
}

/* Other switches may lie on the same surface but for rounding, so they are read a little beyond. */
static void cross_switches(Crossing *c, double speed) {
    const HeldCalls *h = &c->held;
    size_t k = c->event.guard;
    double *beyond = c->new_values, terms = fabs(c->old_values[h->n + first_guard(c->before) + k]);
    for (size_t i = 0; i < h->n; i++) terms += fabs(h->gradient[i] * c->u[i]);
    double time = 16 * DBL_EPSILON * terms / fabs(speed);
    for (size_t i = 0; i < h->n; i++)
        beyond[i] = c->u[i] + (isfinite(time) ? time * c->old_values[i] : 0);
    bool whole = c->before->plain.switches.items[k].kind == SWITCH_FLOOR;
    c->after->modes[k] =
        whole ? c->before->modes[k] + (c->event.upwards ? 1 : -1) : c->event.upwards;
    find_modes(c->after, h, beyond, k);
}

static mss_status begin_slide(Crossing *c, double pull, Error *error) {
    Regime *r = c->after;
    size_t leader = c->event.guard;
    if (r->slide_count == MOST_SLIDES)
        return FAIL(
            error, MSS_FAILED,
            "the state slides along over %d switches at once; smooth the jumps, as with tanh",
            MOST_SLIDES);
    bool whole = r->plain.switches.items[leader].kind == SWITCH_FLOOR;
    r->slides[r->slide_count] =
        (Slide){leader, whole ? fmax(r->modes[leader], c->before->modes[leader]) : 0};
    for (size_t k = 0; k < switch_count(r); k++) {
        if (c->before->flips[k] != 0 || r->modes[k] == c->before->modes[k]) continue;
        r->flips[k] = r->modes[k] - c->before->modes[k];
        r->modes[k] = c->before->modes[k];
        r->slide_of[k] = (double)r->slide_count;
    }
    r->slide_count++, r->pull = pull;
    set_smooth(r);
    evaluate_after(c);
    return MSS_OK;
}

static mss_status find_saltation(const Crossing *c, double speed, Saltation **saltation,
                                 Error *error) {
    const Dynamics *plain = &c->before->plain;
    size_t n = c->held.n, width = plain->model->parameter_count,
           length = n + first_guard(c->before);
    if (speed == 0 || !memcmp(c->old_values, c->new_values, length * sizeof(double))) return MSS_OK;
    Saltation *s = *saltation = new_array(1, sizeof *s + (n + width + length) * sizeof(double));
    if (!s) return OUT_OF_MEMORY(error);
    s->by_state = s->numbers, s->by_parameter = s->by_state + n,
    s->changes = s->by_parameter + width;
    copy_doubles(s->by_state, c->held.gradient, n);
    add_total_derivatives(plain->ties, width, c->held.gradient + n, s->by_parameter);
    scale_by(n + width, 1 / speed, s->numbers);
    for (size_t i = 0; i < length; i++) s->changes[i] = c->new_values[i] - c->old_values[i];
    return MSS_OK;
}

static mss_status cross(Crossing *c, double pull, Saltation **saltation, Error *error) {
    const Regime *r = c->before;
    size_t k = c->event.guard, n = c->held.n;
    if (r->flips[k] != 0) {
        end_slide(c->after, (size_t)r->slide_of[k], c->event.upwards);
        return MSS_OK;
    }
    evaluate(&(mss_call){r->smooth.model, r->numbers, c->work}, c->u, c->old_values);
    find_guard_gradient(&c->held, first_guard(r) + k, c->u);
    double speed = dot_in_order(n, c->held.gradient, c->old_values);
    cross_switches(c, speed);
    evaluate_after(c);
    double onwards = dot_in_order(n, c->held.gradient, c->new_values),
           sign = c->event.upwards ? 1 : -1;
    if (sign * onwards < 0 && sign * speed >= 0) TRY(begin_slide(c, pull, error));
    return find_saltation(c, speed, saltation, error);
}

mss_status regime_after(const Regime *regime, Event event, const double *u, double pull,
                        Regime **next, Saltation **saltation, Error *error) {
    const mss_model *held = regime->plain.held;
    size_t room = ceil_div(held_work_size(held, regime->slide_count + 1), LANES) * LANES,
           length = held->state_size + held->objective_count;
    SCOPED double *work = new_doubles(2, room + length);
    *next = regime_copy(regime, regime->numbers), *saltation = NULL;
    if (!work || !*next) return OUT_OF_MEMORY(error);
    return cross(&(Crossing){regime, *next, event, u, held_calls(held, regime->numbers, work),
                             work + room, work + 2 * room, work + 2 * room + length},
                 pull, saltation, error);
}
