/* Deals a group's vectors out to tasks and to the lanes of blocks, and carries them along its tape.
 * Lanes never mix, so the dealing changes no bit. */
#include "propagator/blocks/blocks.h"
#include "propagator/blocks/taped_group.h"
#include "propagator/blocks/units.h"

typedef struct {
    const Tape *tape;
    bool backwards;
    size_t count; /* vectors on each segment */
    double *vectors;
    const size_t *forced; /* the parameter or the objective of each, or NULL */
    double *parameter_sums;

    size_t per_block; /* vectors of one segment; over 1 if the tape repeats its segments */
    size_t share;     /* vectors of one segment in a task */
    size_t slices;    /* tasks among which the segments are divided */
} Passage;

typedef struct {
    const Passage *passage;
    Tape tape;           /* with the lanes that this task computes */
    size_t first, count; /* vectors */
    size_t first_segment, end_segment;
    size_t block_count;
    double *blocks;
} Task;

static size_t state_size(const Passage *passage) {
    return passage->tape->flow.dynamics.model->state_size;
}

static void move_vectors(const Task *task, bool into_blocks) {
    const Passage *passage = task->passage;
    size_t n = state_size(passage), segments = passage->tape->active;
    for (size_t k = 0; k < task->count; k++) {
        double *block = task->blocks + k / passage->per_block * n * LANES;
        for (size_t i = task->first_segment; i < task->end_segment; i++) {
            double *vector = passage->vectors + (i * passage->count + task->first + k) * n;
            size_t lane = k % passage->per_block * segments + i;
            if (into_blocks)
                set_lane(n, block, lane, vector);
            else
                get_lane(n, block, lane, vector);
        }
    }
}

/* The blocks of sums are followed by room for one lane. */
static void add_sums(const Task *task, double *sum_blocks) {
    const Passage *passage = task->passage;
    size_t length = task->tape.flow.dynamics.model->parameter_count;
    double *partials = sum_blocks + task->count * length * LANES;
    for (size_t i = task->first_segment; i < task->end_segment; i++)
        for (size_t k = 0; k < task->count; k++) {
            get_lane(length, sum_blocks + k * length * LANES, i, partials);
            add_total_derivatives(task->tape.flow.dynamics.ties, length, partials,
                                  passage->parameter_sums +
                                      (i * passage->count + task->first + k) * length);
        }
}

static Task task_at(const Passage *passage, size_t index) {
    size_t slice = index % passage->slices, segments = passage->tape->active;
    Task task = {passage, *passage->tape, index / passage->slices * passage->share,
                 .first_segment = slice * segments / passage->slices,
                 .end_segment = (slice + 1) * segments / passage->slices};
    task.count = size_min(passage->share, passage->count - task.first);
    task.block_count = ceil_div(task.count, passage->per_block);
    task.tape.first_active = task.first_segment;
    task.tape.active = (passage->per_block - 1) * segments + task.end_segment;
    return task;
}

static mss_status run_task(void *context, size_t index, Error *error) {
    const Passage *passage = context;
    Task task = task_at(passage, index);
    Dynamics dynamics = task.tape.flow.dynamics;
    size_t n = state_size(passage), count = task.block_count;
    task.blocks = new_zeros(count * LANES + 1,
                            n + (passage->parameter_sums ? dynamics.model->parameter_count : 0));
    if (!task.blocks) return OUT_OF_MEMORY(error);
    double *sum_blocks = passage->parameter_sums ? task.blocks + count * n * LANES : NULL;
    const size_t *forced = passage->forced ? passage->forced + task.first : NULL;
    move_vectors(&task, true);
    rescale_blocks(dynamics.units, n, count, passage->backwards, task.blocks);
    mss_status status =
        passage->backwards ? tape_adjoint(&task.tape, count, task.blocks, forced, sum_blocks, error)
                           : tape_tangent(&task.tape, count, task.blocks, forced, error);
    rescale_blocks(dynamics.units, n, count, !passage->backwards, task.blocks);
    move_vectors(&task, false);
    if (sum_blocks) add_sums(&task, sum_blocks);
    free(task.blocks);
    return status;
}

/* A model's block callback does eight lanes for the price of one, so a short group fills them with
 * further vectors. A plain one pays for each lane, so idle threads can take some of them. */
static mss_status carry(const Linearised *group, Passage passage, Error *error) {
    enum { LARGEST_SHARE = 8, ENTRY_STEPS_PER_TASK = 8192 }; /* in blocks */
    const Tape *tape = passage.tape = &((const TapedGroup *)group)->tape;
    const mss_model *model = tape->flow.dynamics.model;
    bool by_blocks = passage.backwards ? model->adjoint_block : model->tangent_block;
    bool alike = !passage.forced && !passage.parameter_sums && !tape->one_segment;
    passage.per_block = by_blocks && model->rhs_block && alike ? LANES / tape->active : 1;
    size_t worthwhile = ceil_div(ENTRY_STEPS_PER_TASK, model->state_size * tape->flow.steps);
    size_t even = ceil_div(passage.count, passage.per_block * (size_t)tape->flow.control->threads);
    passage.share = passage.per_block * size_max(worthwhile, size_min(even, LARGEST_SHARE));
    size_t shares = ceil_div(passage.count, passage.share);
    if (!shares) return MSS_OK;
    passage.slices = by_blocks || tape->one_segment
                         ? 1
                         : size_min(ceil_div(group->wanted_tasks, shares), tape->active);
    return parallel_for(tape->flow.control, shares * passage.slices, run_task, &passage, error);
}

mss_status blocks_tangent(const Linearised *group, size_t count, double *vectors,
                          const size_t *parameters, Error *error) {
    return carry(group, (Passage){.count = count, .vectors = vectors, .forced = parameters}, error);
}

mss_status blocks_adjoint(const Linearised *group, size_t count, double *vectors,
                          AdjointSources sources, Error *error) {
    return carry(group,
                 (Passage){.backwards = true,
                           .count = count,
                           .vectors = vectors,
                           .forced = sources.objectives,
                           .parameter_sums = sources.parameter_sums},
                 error);
}
