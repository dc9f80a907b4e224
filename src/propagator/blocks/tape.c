/* The interiors of up to eight segments, and perturbations along them. */
#include "propagator/blocks/blocks.h"

#include <math.h>

/* The flow direction of an implicit scheme is a central difference over this many steps a side. */
enum { SIDE = 3 };

/* One with nothing in it yet. A map's steps are its iterations. */
static Tape plan_tape(const Propagator *p, size_t active, Interiors interiors) {
    size_t steps = p->discrete ? (size_t)p->duration : p->steps;
    size_t window = interiors == KEEP_INTERIORS ? steps : (size_t)ceil(sqrt((double)steps / 4));
    return (Tape){.propagator = p, .active = active, .steps = steps, .window = window};
}

static const SchemeCode *scheme_of(const Tape *tape) {
    return (const SchemeCode *)tape->propagator->scheme;
}

static size_t block_size(const Tape *tape) {
    return tape->propagator->n * LANES;
}

static double step_length(const Tape *tape) {
    return tape->propagator->duration / (double)tape->steps;
}

static bool is_whole(const Tape *tape) {
    return tape->window == tape->steps;
}

/* In a flow with noise, the state before the kick comes before the scheme's own stages. */
static size_t kick_stages(const Tape *tape) {
    return tape->propagator->dynamics.kicks && !tape->propagator->discrete;
}

static size_t stage_count(const Tape *tape) {
    return kick_stages(tape) + scheme_of(tape)->stage_count;
}

static size_t stage_blocks(const Tape *tape, size_t steps) {
    return steps * stage_count(tape) + 1;
}

static size_t kept_blocks(const Tape *tape) {
    return is_whole(tape) ? stage_blocks(tape, tape->steps) : ceil_div(tape->steps, tape->window);
}

/* An explicit scheme has one that costs nothing. */
static const StiffMatrix *stiff_matrix(const Tape *tape) {
    static const StiffMatrix NONE = {0};
    const Propagator *p = tape->propagator;
    return p->scheme->implicit ? stiff_matrix_for(p->prepared, step_length(tape)) : &NONE;
}

Cost tape_cost(const Propagator *p, Interiors interiors) {
    static const double STEP_OVERHEAD = 6; /* in variables */
    Tape tape = plan_tape(p, LANES, interiors);
    const SchemeCode *scheme = scheme_of(&tape);
    const StiffMatrix *matrix = stiff_matrix(&tape);
    double plain_penalty = p->dynamics.model->rhs_block ? 1 : 2 * LANES;
    double step_work = ((double)p->n + STEP_OVERHEAD) * p->scheme->cost * plain_penalty +
                       (double)(scheme->stage_count - 1) * matrix->solve_work;
    double block_bytes = (double)block_size(&tape) * 8;
    size_t replayed = interiors == KEEP_INTERIORS ? 0 : stage_blocks(&tape, tape.window);
    return (Cost){(double)p->steps * step_work,
                  (double)(kept_blocks(&tape) + 2) * block_bytes + matrix->factor_bytes,
                  (double)(replayed + scheme->work_blocks) * block_bytes +
                      (double)matrix->work_size * 8};
}

/* What one thread needs to take steps, with room for the stages of some. */
typedef struct {
    Stepping stepping;
    double *stages;
    double *rounded; /* in single precision: the stages of a step, and the blocks of a pass */
    PairLanes *pair;
} TapeWorker;

static void worker_free(TapeWorker *worker) {
    evaluator_free(&worker->stepping.evaluator);
    kicker_free(&worker->stepping.kicker);
    free(worker->stepping.work);
    free(worker->stepping.solve_work);
    free(worker->stages);
    free(worker->rounded);
}

/* Starts from a zeroed worker. */
static mss_status worker_init(TapeWorker *worker, const Tape *tape, size_t active, size_t steps,
                              Error *error) {
    Stepping *s = &worker->stepping;

    *s = (Stepping){.step = step_length(tape),
                    .factor = &tape->factor,
                    .work = new_zeros(scheme_of(tape)->work_blocks, block_size(tape)),
                    .solve_work = new_doubles(stiff_matrix(tape)->work_size, 1)};
    worker->stages = new_doubles(steps ? stage_blocks(tape, steps) : 0, block_size(tape));
    if (!s->work || !s->solve_work || !worker->stages) return OUT_OF_MEMORY(error);
    TRY(kicker_init(&s->kicker, tape->propagator, 1, error));
    return evaluator_init(&s->evaluator, tape->propagator->dynamics, active, error);
}

/* ---- The states. */

static mss_status start_steps(Tape *tape, TapeWorker *worker, Error *error) {
    TRY(worker_init(worker, tape, tape->active, 1, error));
    if (!tape->propagator->scheme->implicit) return MSS_OK;
    double shift = scheme_of(tape)->implicit_weight * step_length(tape);
    return stiff_factor_compute(&tape->factor, stiff_matrix(tape), shift, error);
}

/* One step from the first block of `stages`. Returns where the next state is: beyond the stages
 * if they are to be kept, or in the first block again. */
static double *take_step(const Tape *tape, Stepping *s, double *stages, bool keep,
                         double *integrals) {
    const SchemeCode *scheme = scheme_of(tape);
    size_t size = block_size(tape);
    double *own = stages + kick_stages(tape) * size, *next = own + scheme->stage_count * size;
    if (own > stages) s->kicker.code->kick(&s->kicker, stages, own);
    scheme->advance(s, own);
    /* The scheme may have rounded the clock of the noise. */
    if (own > stages)
        copy_doubles(next + s->kicker.clock * LANES, own + s->kicker.clock * LANES, LANES);
    for (size_t q = 0; integrals && q < scheme->stage_count; q++)
        add_objectives(&s->evaluator, own + q * size, s->step * scheme->weights[q], integrals);
    if (keep) return next;
    copy_doubles(stages, next, size);
    return stages;
}

/* f amplifies the small stiff error of an implicit step enormously, and the states do not. So
 * the direction is their sixth-order central difference, to which this adds one state. */
static void add_to_difference(Tape *tape, size_t step, const double *state) {
    static const double weights[2 * SIDE + 1] = {-1, 9, -45, 0, 45, -9, 1};
    if (!tape->propagator->scheme->implicit || step + SIDE < tape->steps) return;
    double weight = weights[step + SIDE - tape->steps] / (60 * step_length(tape));
    for (size_t k = 0; k < block_size(tape); k++) tape->direction[k] += weight * state[k];
}

static void finish_direction(Tape *tape, TapeWorker *worker) {
    const Propagator *p = tape->propagator;
    size_t size = block_size(tape);
    double *state = worker->stages;
    if (p->scheme->implicit) {
        copy_doubles(state, tape->end, size);
        for (size_t beyond = 1; beyond <= SIDE; beyond++)
            add_to_difference(tape, tape->steps + beyond,
                              take_step(tape, &worker->stepping, state, false, NULL));
    } else {
        zero_doubles(state, size);
        evaluate_rhs(&worker->stepping.evaluator, tape->end, state, 1, tape->direction);
    }
    double inverse[LANES];
    rescale_blocks(p->dynamics.units, p->n, 1, true, tape->direction);
    dot_lanes(p->n, tape->direction, tape->direction, tape->speed);
    for (size_t lane = 0; lane < LANES; lane++) {
        tape->speed[lane] = sqrt(tape->speed[lane]);
        inverse[lane] = tape->speed[lane] > 0 ? 1 / tape->speed[lane] : 0;
    }
    for (size_t k = 0; k < size; k++) tape->direction[k] *= inverse[k % LANES];
}

static mss_status record_steps(Tape *tape, TapeWorker *worker, const double *start,
                               double *integrals, Error *error) {
    size_t size = block_size(tape);
    bool whole = is_whole(tape);
    double *state = whole ? tape->states : worker->stages;
    copy_doubles(state, start, size);
    for (size_t step = 0; step < tape->steps; step++) {
        if (control_stopped(tape->propagator->control)) return PAUSED(error);
        if (!whole && step % tape->window == 0)
            copy_doubles(tape->states + step / tape->window * size, state, size);
        add_to_difference(tape, step, state);
        state = take_step(tape, &worker->stepping, state, whole, integrals);
    }
    copy_doubles(tape->end, state, size);
    finish_direction(tape, worker);
    return MSS_OK;
}

mss_status tape_record(Tape *tape, const Propagator *p, const double *start, size_t active,
                       Interiors interiors, double *integrals, Error *error) {
    *tape = plan_tape(p, active, interiors);
    tape->states = new_doubles(kept_blocks(tape), block_size(tape));
    tape->end = new_doubles(1, block_size(tape));
    tape->direction = new_zeros(1, block_size(tape));
    if (!tape->states || !tape->end || !tape->direction) return OUT_OF_MEMORY(error);
    SCOPED_BY(worker_free) TapeWorker worker = {0};
    TRY(start_steps(tape, &worker, error));
    return record_steps(tape, &worker, start, integrals, error);
}

void tape_free(Tape *tape) {
    free(tape->states);
    free(tape->end);
    free(tape->direction);
    free(tape->by_segment);
    stiff_factor_free(&tape->factor);
    *tape = (Tape){0};
}

mss_status advance_block(const Propagator *p, double *block, size_t active, double *integrals,
                         Error *error) {
    SCOPED_BY(tape_free) Tape tape = plan_tape(p, active, KEEP_INTERIORS);
    SCOPED_BY(worker_free) TapeWorker worker = {0};
    TRY(start_steps(&tape, &worker, error));
    copy_doubles(worker.stages, block, block_size(&tape));
    for (size_t step = 0; step < tape.steps && !control_stopped(p->control); step++)
        take_step(&tape, &worker.stepping, worker.stages, false, integrals);
    copy_doubles(block, worker.stages, block_size(&tape));
    return control_stopped(p->control) ? PAUSED(error) : MSS_OK;
}

/* ---- Perturbations. */

static size_t step_entries(const Tape *tape) {
    return stage_count(tape) * tape->propagator->n;
}

mss_status tape_separate(Tape *tape, Error *error) {
    enum { RUN = 256 }; /* entries, whose blocks stay in the cache */
    size_t length = tape->steps * step_entries(tape);
    if (tape->by_segment || !is_whole(tape)) return MSS_OK;
    tape->by_segment = new_doubles(tape->active, length);
    if (!tape->by_segment) return OUT_OF_MEMORY(error);
    for (size_t first = 0; first < length; first += RUN)
        for (size_t lane = 0; lane < tape->active; lane++)
            get_lane(size_min(RUN, length - first), tape->states + first * LANES, lane,
                     tape->by_segment + lane * length + first);
    return MSS_OK;
}

/* The stage states of the steps from `first` on, which start a window. */
static const double *window_stages(const Tape *tape, TapeWorker *worker, size_t first,
                                   size_t steps) {
    if (is_whole(tape)) return tape->states;
    size_t size = block_size(tape);
    double *state = worker->stages;
    copy_doubles(state, tape->states + first / tape->window * size, size);
    for (size_t step = 0; step < steps; step++)
        state = take_step(tape, &worker->stepping, state, true, NULL);
    return worker->stages;
}

/* All the blocks take a step before any takes the next, so its stages are read from memory once. */
static void step_blocks(const Tape *tape, const TapePass *pass, Stepping *s, const double *stages) {
    const SchemeCode *scheme = scheme_of(tape);
    size_t size = block_size(tape), sums_size = s->evaluator.call.model->parameter_count * LANES;
    const double *own = stages + kick_stages(tape) * size;
    if (s->kicker.code) s->kicker.code->locate(&s->kicker, stages);
    for (size_t j = 0; j < pass->count; j++) {
        size_t forced = pass->forced ? pass->forced[j] : UNFORCED;
        double *sums = pass->parameter_sums ? pass->parameter_sums + j * sums_size : NULL;
        double *block = pass->blocks + j * size;
        if (pass->backwards) {
            scheme->adjoint(s, own, (AdjointTerms){forced, sums}, block);
            if (own > stages) kick_adjoint(&s->kicker, sums, block);
        } else {
            if (own > stages) kick_tangent(&s->kicker, forced, block);
            scheme->tangent(s, own, forced, block);
        }
    }
}

bool tape_allows_single(const Tape *tape) {
    const SchemeCode *scheme = scheme_of(tape);
    return tape->propagator->dynamics.marching.sweeps[0] && scheme->allows_single &&
           scheme->allows_single(&tape->factor);
}

/* A pass in single precision puts each two of its blocks into one, and an odd one with itself. */
static void pair_blocks(const Tape *tape, const TapePass *pass, PairLanes *pair, float *pairs) {
    size_t size = block_size(tape);
    for (size_t j = 0; j < pass->count; j += 2)
        pair(tape->propagator->n, pass->blocks + j * size,
             pass->blocks + size_min(j + 1, pass->count - 1) * size, pairs + j * size);
}

static void unpair_blocks(const Tape *tape, const TapePass *pass, const float *pairs) {
    size_t size = block_size(tape);
    for (size_t j = 0; j < pass->count; j++) {
        const float *half = pairs + j / 2 * 2 * size + j % 2 * LANES;
        double *block = pass->blocks + j * size;
        for (size_t k = 0; k < size; k += LANES)
            for (size_t lane = 0; lane < LANES; lane++) block[k + lane] = half[2 * k + lane];
    }
}

/* The step of a pass that has taken so many before it. Within an implicit step stiff modes grow
 * large, and so does the rounding. Hence the first, which damps those that come in, stays in double
 * precision. So does the last, which damps the rounding of the one before. */
static void step_in_single(const Tape *tape, const TapePass *pass, TapeWorker *worker, size_t taken,
                           const double *stages) {
    size_t margin = tape->propagator->scheme->implicit ? 1 : 0;
    if (taken < margin || taken + margin >= tape->steps) {
        step_blocks(tape, pass, &worker->stepping, stages);
        return;
    }
    size_t entries = step_entries(tape);
    double *rounded = worker->rounded;
    TapePass paired = {.backwards = pass->backwards,
                       .count = ceil_div(pass->count, 2),
                       .blocks = rounded + entries * LANES};
    unsigned mode = flush_denormals();
    if (taken == margin) pair_blocks(tape, pass, worker->pair, (float *)paired.blocks);
    worker->pair(entries, stages, stages, (float *)rounded);
    worker->stepping.single = &tape->propagator->dynamics.marching;
    step_blocks(tape, &paired, &worker->stepping, rounded);
    worker->stepping.single = NULL;
    if (taken + margin + 1 == tape->steps) unpair_blocks(tape, pass, (const float *)paired.blocks);
    restore_denormals(mode);
}

static void cross_window(const Tape *tape, const TapePass *pass, TapeWorker *worker, size_t first,
                         double *repeated) {
    Isa isa = isa_best();
    RepeatLane *repeat = ISA_SELECT(repeat_lane, isa);
    size_t entries = step_entries(tape), steps = size_min(tape->window, tape->steps - first);
    const double *window = window_stages(tape, worker, first, steps);
    for (size_t done = 0; done < steps && !control_stopped(tape->propagator->control); done++) {
        size_t step = pass->backwards ? steps - 1 - done : done;
        const double *stages = window + step * entries * LANES;
        if (pass->single) {
            size_t taken = pass->backwards ? tape->steps - 1 - (first + step) : first + step;
            step_in_single(tape, pass, worker, taken, stages);
            continue;
        }
        if (pass->segment && tape->by_segment)
            repeat(entries, tape->by_segment + (*pass->segment * steps + step) * entries, 1,
                   repeated);
        else if (pass->segment)
            repeat(entries, stages + *pass->segment, LANES, repeated);
        step_blocks(tape, pass, &worker->stepping, pass->segment ? repeated : stages);
    }
}

mss_status tape_cross(const Tape *tape, const TapePass *pass, Error *error) {
    const Control *control = tape->propagator->control;
    size_t windows = ceil_div(tape->steps, tape->window);
    SCOPED double *repeated = new_doubles(pass->segment ? step_entries(tape) : 0, LANES);
    if (!repeated) return OUT_OF_MEMORY(error);
    SCOPED_BY(worker_free) TapeWorker worker = {0};
    TRY(worker_init(&worker, tape, pass->active, windows > 1 ? tape->window : 0, error));
    worker.stepping.evaluator.first_active = pass->first_active;
    if (pass->single) {
        Isa isa = isa_best();
        worker.pair = ISA_SELECT(pair_lanes, isa);
        worker.rounded =
            new_doubles(scheme_of(tape)->stage_count + ceil_div(pass->count, 2), block_size(tape));
        if (!worker.rounded) return OUT_OF_MEMORY(error);
    }
    for (size_t done = 0; done < windows; done++) {
        size_t window = pass->backwards ? windows - 1 - done : done;
        cross_window(tape, pass, &worker, window * tape->window, repeated);
        if (control_stopped(control)) return PAUSED(error);
    }
    return MSS_OK;
}
