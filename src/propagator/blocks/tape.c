#include "propagator/blocks/tape.h"

#include <math.h>

#include "propagator/blocks/repeat_lane.h"
#include "propagator/blocks/units.h"

/* The flow direction of an implicit scheme is a central difference over this many steps a side. */
enum { SIDE = 3 };

static size_t block_size(const Flow *flow) {
    return flow->dynamics.model->state_size * LANES;
}

static size_t window_of(const Flow *flow, bool whole) {
    return whole ? flow->steps : (size_t)ceil(sqrt((double)flow->steps / 4));
}

static size_t window_blocks(const Flow *flow, size_t window) {
    return window * flow->scheme->stage_count + 1;
}

static size_t kept_blocks(const Flow *flow, size_t window) {
    return window == flow->steps ? window_blocks(flow, window) : ceil_div(flow->steps, window);
}

/* An explicit scheme has one that costs nothing. */
static const StiffMatrix *stiff_matrix(const Flow *flow) {
    static const StiffMatrix NONE = {0};
    if (flow->scheme->implicit_weight == 0) return &NONE;
    return stiff_matrix_for(flow->stiff_part, flow->duration / (double)flow->steps);
}

double solve_work(const Flow *flow) {
    return (double)(flow->scheme->stage_count - 1) * stiff_matrix(flow)->solve_work;
}

double tape_bytes(const Flow *flow, bool whole) {
    return (double)(kept_blocks(flow, window_of(flow, whole)) + 2) * (double)block_size(flow) * 8 +
           stiff_matrix(flow)->factor_bytes;
}

double replay_bytes(const Flow *flow, bool whole) {
    size_t replayed = whole ? 0 : window_blocks(flow, window_of(flow, false));
    return (double)(replayed + flow->scheme->work_blocks) * (double)block_size(flow) * 8 +
           (double)stiff_matrix(flow)->work_size * 8;
}

/* One thread's means of stepping, with room for the stages of `window` steps. */
typedef struct {
    Stepping stepping;
    double *stages;
} Worker;

static void worker_free(Worker *worker) {
    evaluator_free(&worker->stepping.evaluator);
    free(worker->stepping.work);
    free(worker->stepping.solve_work);
    free(worker->stages);
}

static mss_status worker_init(Worker *worker, const Tape *tape, size_t window, Error *error) {
    const Flow *flow = &tape->flow;
    *worker =
        (Worker){{.step = flow->duration / (double)flow->steps, .factor = &tape->factor}, NULL};
    TRY(evaluator_init(&worker->stepping.evaluator, flow->dynamics, tape->active, error));
    worker->stepping.evaluator.first_active = tape->first_active;
    worker->stepping.work = new_zeros(flow->scheme->work_blocks, block_size(flow));
    worker->stages = new_doubles(window ? window_blocks(flow, window) : 0, block_size(flow));
    worker->stepping.solve_work = new_doubles(stiff_matrix(flow)->work_size, 1);
    if (worker->stepping.work && worker->stepping.solve_work && worker->stages) return MSS_OK;
    worker_free(worker);
    return OUT_OF_MEMORY(error);
}

static mss_status factor_stiff_part(Tape *tape, Error *error) {
    const Flow *flow = &tape->flow;
    if (flow->scheme->implicit_weight == 0) return MSS_OK;
    double shift = flow->scheme->implicit_weight * flow->duration / (double)flow->steps;
    return stiff_factor_compute(&tape->factor, stiff_matrix(flow), shift, error);
}

/* One step from the first block of `stages`. Returns where the next state is: beyond the stages
 * if they are to be kept, or in the first block again. */
static double *take_step(const Flow *flow, Stepping *s, double *stages, bool keep,
                         double *integrals) {
    const SchemeCode *scheme = flow->scheme;
    size_t size = block_size(flow);
    scheme->advance(s, stages);
    for (size_t q = 0; integrals && q < scheme->stage_count; q++)
        add_objectives(&s->evaluator, stages + q * size, s->step * scheme->weights[q], integrals);
    if (keep) return stages + scheme->stage_count * size;
    copy_doubles(stages, stages + scheme->stage_count * size, size);
    return stages;
}

/* f amplifies the small stiff error of an implicit step enormously, and the states do not. So
 * the direction is their sixth-order central difference, to which this adds one state. */
static void add_to_difference(Tape *tape, const Stepping *s, size_t step, const double *state) {
    static const double weights[2 * SIDE + 1] = {-1, 9, -45, 0, 45, -9, 1};
    if (tape->flow.scheme->implicit_weight == 0 || step + SIDE < tape->flow.steps) return;
    double weight = weights[step + SIDE - tape->flow.steps] / (60 * s->step);
    for (size_t k = 0; k < block_size(&tape->flow); k++) tape->direction[k] += weight * state[k];
}

static void finish_direction(Tape *tape, Worker *worker) {
    const Flow *flow = &tape->flow;
    size_t size = block_size(flow);
    double *state = worker->stages;
    if (flow->scheme->implicit_weight == 0) {
        zero_doubles(state, size);
        evaluate_rhs(&worker->stepping.evaluator, tape->end, state, 1, tape->direction);
    } else {
        copy_doubles(state, tape->end, size);
        for (size_t beyond = 1; beyond <= SIDE; beyond++)
            add_to_difference(tape, &worker->stepping, flow->steps + beyond,
                              take_step(flow, &worker->stepping, state, false, NULL));
    }
    double inverse[LANES];
    rescale_blocks(flow->dynamics.units, size / LANES, 1, true, tape->direction);
    dot_lanes(size / LANES, tape->direction, tape->direction, tape->speed);
    for (size_t lane = 0; lane < LANES; lane++) {
        tape->speed[lane] = sqrt(tape->speed[lane]);
        inverse[lane] = tape->speed[lane] > 0 ? 1 / tape->speed[lane] : 0;
    }
    for (size_t k = 0; k < size; k++) tape->direction[k] *= inverse[k % LANES];
}

static mss_status record_steps(Tape *tape, Worker *worker, const double *start, double *integrals,
                               Error *error) {
    const Flow *flow = &tape->flow;
    size_t size = block_size(flow);
    bool whole = tape->window == flow->steps;
    double *state = whole ? tape->states : worker->stages;
    copy_doubles(state, start, size);
    for (size_t step = 0; step < flow->steps; step++) {
        if (control_stopped(flow->control)) return PAUSED(error);
        if (!whole && step % tape->window == 0)
            copy_doubles(tape->states + step / tape->window * size, state, size);
        add_to_difference(tape, &worker->stepping, step, state);
        state = take_step(flow, &worker->stepping, state, whole, integrals);
    }
    copy_doubles(tape->end, state, size);
    finish_direction(tape, worker);
    return MSS_OK;
}

mss_status tape_record(Tape *tape, const Flow *flow, const double *start, size_t active, bool whole,
                       double *integrals, Error *error) {
    size_t size = block_size(flow), window = window_of(flow, whole);
    tape_free(tape);
    *tape = (Tape){.flow = *flow,
                   .active = active,
                   .window = window,
                   .states = new_doubles(kept_blocks(flow, window), size),
                   .end = new_doubles(1, size),
                   .direction = new_zeros(1, size)};
    Worker worker;
    mss_status status =
        tape->states && tape->end && tape->direction ? MSS_OK : OUT_OF_MEMORY(error);
    if (status == MSS_OK) status = factor_stiff_part(tape, error);
    if (status == MSS_OK) status = worker_init(&worker, tape, 1, error);
    if (status == MSS_OK) {
        status = record_steps(tape, &worker, start, integrals, error);
        worker_free(&worker);
    }
    if (status != MSS_OK) tape_free(tape);
    return status;
}

void tape_free(Tape *tape) {
    free(tape->states);
    free(tape->end);
    free(tape->direction);
    free(tape->apart);
    stiff_factor_free(&tape->factor);
    *tape = (Tape){0};
}

static size_t step_entries(const Flow *flow) {
    return flow->scheme->stage_count * flow->dynamics.model->state_size;
}

mss_status tape_take_apart(Tape *tape, Error *error) {
    enum { RUN = 256 }; /* entries, whose blocks stay in the cache */
    size_t length = tape->flow.steps * step_entries(&tape->flow);
    if (tape->apart || tape->window != tape->flow.steps) return MSS_OK;
    tape->apart = new_doubles(tape->active, length);
    if (!tape->apart) return OUT_OF_MEMORY(error);
    for (size_t first = 0; first < length; first += RUN)
        for (size_t lane = 0; lane < tape->active; lane++)
            get_lane(size_min(RUN, length - first), tape->states + first * LANES, lane,
                     tape->apart + lane * length + first);
    return MSS_OK;
}

mss_status flow_advance(const Flow *flow, double *block, size_t active, double *integrals,
                        Error *error) {
    Tape tape = {.flow = *flow, .active = active};
    Worker worker;
    mss_status status = factor_stiff_part(&tape, error);
    if (status == MSS_OK) status = worker_init(&worker, &tape, 1, error);
    if (status == MSS_OK) {
        copy_doubles(worker.stages, block, block_size(flow));
        for (size_t step = 0; step < flow->steps && !control_stopped(flow->control); step++)
            take_step(flow, &worker.stepping, worker.stages, false, integrals);
        copy_doubles(block, worker.stages, block_size(flow));
        worker_free(&worker);
        if (control_stopped(flow->control)) status = PAUSED(error);
    }
    tape_free(&tape);
    return status;
}

/* The stage states of the steps from `first` on, which start a window. */
static const double *window_stages(const Tape *tape, Worker *worker, size_t first, size_t steps) {
    if (tape->window == tape->flow.steps) return tape->states;
    size_t size = block_size(&tape->flow);
    double *state = worker->stages;
    copy_doubles(state, tape->states + first / tape->window * size, size);
    for (size_t step = 0; step < steps; step++)
        state = take_step(&tape->flow, &worker->stepping, state, true, NULL);
    return worker->stages;
}

typedef struct {
    const Tape *tape;
    bool backwards;
    size_t count;
    double *blocks;
    const size_t *forced; /* the parameter or the objective of each block, or NULL */
    double *parameter_sums;
} Pass;

static void step_block(const Pass *pass, Stepping *s, const double *stages, size_t j) {
    const Flow *flow = &pass->tape->flow;
    size_t forced = pass->forced ? pass->forced[j] : UNFORCED;
    double *block = pass->blocks + j * block_size(flow), *sums = pass->parameter_sums;
    if (sums) sums += j * flow->dynamics.model->parameter_count * LANES;
    if (pass->backwards)
        flow->scheme->adjoint(s, stages, (AdjointTerms){forced, sums}, block);
    else
        flow->scheme->tangent(s, stages, forced, block);
}

/* All the blocks take a step before any takes the next, so its stages are read from memory once. */
static void cross_window(const Pass *pass, Worker *worker, size_t first_step, double *repeated) {
    RepeatLane *repeat = ISA_SELECT(repeat_lane, isa_best());
    const Tape *tape = pass->tape;
    const Flow *flow = &tape->flow;
    size_t entries = step_entries(flow), steps = size_min(tape->window, flow->steps - first_step);
    const double *window = window_stages(tape, worker, first_step, steps);
    for (size_t done = 0; done < steps && !control_stopped(flow->control); done++) {
        size_t step = pass->backwards ? steps - 1 - done : done;
        const double *stages = window + step * flow->scheme->stage_count * block_size(flow);
        if (tape->one_segment) {
            const double *own = tape->apart ? tape->apart + (tape->lane * steps + step) * entries
                                            : stages + tape->lane;
            repeat(entries, own, tape->apart ? 1 : LANES, repeated);
            stages = repeated;
        }
        for (size_t j = 0; j < pass->count; j++) step_block(pass, &worker->stepping, stages, j);
    }
}

static mss_status cross_tape(Pass pass, Error *error) {
    const Tape *tape = pass.tape;
    size_t windows = ceil_div(tape->flow.steps, tape->window);
    Worker worker;
    TRY(worker_init(&worker, tape, windows > 1 ? tape->window : 0, error));
    double *repeated = new_doubles(tape->one_segment ? tape->flow.scheme->stage_count : 0,
                                   block_size(&tape->flow));
    for (size_t done = 0; repeated && done < windows && !control_stopped(tape->flow.control);
         done++)
        cross_window(&pass, &worker, (pass.backwards ? windows - 1 - done : done) * tape->window,
                     repeated);
    worker_free(&worker);
    if (!repeated) return OUT_OF_MEMORY(error);
    free(repeated);
    return control_stopped(tape->flow.control) ? PAUSED(error) : MSS_OK;
}

mss_status tape_tangent(const Tape *tape, size_t count, double *blocks, const size_t *parameters,
                        Error *error) {
    return cross_tape((Pass){tape, false, count, blocks, parameters, NULL}, error);
}

mss_status tape_adjoint(const Tape *tape, size_t count, double *blocks, const size_t *objectives,
                        double *parameter_sums, Error *error) {
    return cross_tape((Pass){tape, true, count, blocks, objectives, parameter_sums}, error);
}
