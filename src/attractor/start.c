#include "attractor/start.h"

#include <gsl/gsl_rng.h>
#include <math.h>
#include <stdio.h>

#include "attractor/steps.h"
#include "attractor/thresholds.h"
#include "base/linalg.h"
#include "base/memory.h"
#include "base/outputs.h"
#include "base/random.h"
#include "config/state_file.h"
#include "model/dynamics.h"
#include "store/store.h"

/* The user's variables. */
static size_t own_size(Dynamics dynamics) {
    size_t size = dynamics.model->state_size - clock_count(dynamics);
    for (size_t k = 0; k < dynamics.additions.history_count; k++) {
        const History *h = &dynamics.additions.histories[k];
        size -= h->pieces * PIECE_SIZE * h->nodes;
    }
    return size;
}

/* How many values a start may have, and how many it has. */
typedef struct {
    size_t own, most, count;
} StartSizes;

/* Those of a result's trajectory, or else of its orbit. */
static mss_status read_states(const char *path, Record *record, const char **states, Error *error) {
    TRY(store_read(path, *states = fact_path(FACT_STATES), record, error));
    if (record_find(record, *states)) return MSS_OK;
    record_free(record);
    return store_read(path, *states = fact_path(FACT_ORBIT_STATES), record, error);
}

/* The histories of a result may have other pieces than this run's, and are left behind. */
static mss_status last_state(const char *path, const Record *record, const char *states,
                             StartSizes *sizes, double *values, Error *error) {
    const char *layout = fact_path(FACT_HISTORIES);
    size_t rows = record_extent(record, states, 0), columns = record_extent(record, states, 1),
           histories = record_extent(record, layout, 0);
    const double *numbers, *spans = NULL;
    if (!rows)
        return FAIL(error, MSS_INVALID, "%s holds no trajectory; name a single run's result", path);
    TRY(record_get(record, states, SHAPE(rows, columns), &numbers, error));
    if (histories) TRY(record_get(record, layout, SHAPE(histories, 3), &spans, error));
    sizes->count = 0;
    for (size_t i = 0; i < columns; i++) {
        bool past = false;
        for (const double *span = spans; span && span < spans + 3 * histories; span += 3)
            past |= (double)i >= span[0] && (double)i < span[0] + span[1] * span[2] * PIECE_SIZE;
        if (!past && sizes->count++ < sizes->most)
            values[sizes->count - 1] = numbers[(rows - 1) * columns + i];
    }
    if (sizes->count != sizes->own && sizes->count != sizes->most)
        return FAIL(error, MSS_INVALID, "%s has states of %zu numbers, and the model needs %zu",
                    path, sizes->count, sizes->most);
    return all_finite(sizes->count, values) ? MSS_OK : DAMAGED(error, states);
}

/* A model without fields may still have a shape in model.n, as a program does. */
static StateLayout state_layout(const mss_model *model, const PerDirection *grid, size_t size) {
    StateLayout flat = {size, 1, {size}, model->grid_fields ? NULL : model->variable_names};
    mss_field field = model->grid_fields ? field_at(model, 0) : (mss_field){{0}, {0}};
    for (size_t a = 0; !model->grid_fields && grid->count > 1 && a < grid->count; a++)
        field.shape[a] = (size_t)grid->values[a];
    size_t nodes = field_size(field), count = nodes ? size / nodes : 0;
    if (count * nodes != size || (model->grid_fields && count > model->grid_fields)) return flat;
    for (size_t k = 1; model->grid_fields && k < count; k++)
        if (memcmp(field_at(model, k).shape, field.shape, sizeof field.shape) != 0) return flat;
    StateLayout layout = {
        size, 1 + field_axes(field), {count}, model->grid_fields ? model->variable_names : NULL};
    memcpy(layout.shape + 1, field.shape, sizeof field.shape);
    return layout;
}

static mss_status read_file(const char *path, StateLayout state, StartSizes *sizes, double *values,
                            Error *error) {
    if (!store_is_hdf5(path)) return state_from_file(path, state, values, error);
    SCOPED_BY(record_free) Record record = {0}, layout = {0};
    const char *states;
    TRY(read_states(path, &record, &states, error));
    TRY(store_read(path, fact_path(FACT_HISTORIES), &layout, error));
    record_absorb(&record, "/", &layout);
    return record.failed ? OUT_OF_MEMORY(error)
                         : last_state(path, &record, states, sizes, values, error);
}

/* A comma may be a decimal one, so only a list without any can go on to the clocks. */
static mss_status read_list(const char *list, StartSizes *sizes, double *values, Error *error) {
    if (sizes->most > sizes->own && !strchr(list, ',') &&
        state_from_list(list, sizes->most, values, error) == MSS_OK) {
        sizes->count = sizes->most;
        return MSS_OK;
    }
    zero_doubles(values, sizes->most);
    return state_from_list(list, sizes->own, values, error);
}

mss_status start_read(Start *start, Dynamics dynamics, Config *config, Error *error) {
    const char *given = config->settings.time.initial;
    size_t own = own_size(dynamics);
    StartSizes sizes = {own, own + clock_count(dynamics), own};
    InitialKind kind = initial_kind(given);
    if (kind == INITIAL_RANDOM) {
        start->kind = dynamics.initial ? START_BY_FORMULAS : START_AT_RANDOM;
        return MSS_OK;
    }
    *start = (Start){START_FROM_VALUES, .values = new_zeros(sizes.most, 1)};
    if (!start->values) return OUT_OF_MEMORY(error);
    StateLayout layout = state_layout(dynamics.model, &config->settings.model.shape, own);
    mss_status status = kind == INITIAL_LIST
                            ? read_list(given, &sizes, start->values, error)
                            : read_file(given, layout, &sizes, start->values, error);
    if (status != MSS_OK) config_blame(config, "time.initial", error);
    TRY(status);
    SCOPED_BY(text_free) Text list = {0};
    for (size_t i = 0; i < sizes.count; i++)
        text_printf(&list, "%s%s", i ? " " : "", decimal(start->values[i]).text);
    return list.failed ? OUT_OF_MEMORY(error)
                       : config_set(config, "time.initial", list.data, error);
}

mss_status start_size(const Config *config, size_t *size, Error *error) {
    const char *given = config->settings.time.initial, *states;
    InitialKind kind = initial_kind(given);
    if (kind == INITIAL_RANDOM)
        return BLAME(config, "model.command", error,
                     "give the size of the state as model.n, or a state as time.initial");
    mss_status status;
    if (kind == INITIAL_FILE && store_is_hdf5(given)) {
        Record record = {0};
        status = read_states(given, &record, &states, error);
        /* start_read says what is wrong with a result that has no states. */
        *size = size_max(record_extent(&record, states, 1), 1);
        record_free(&record);
    } else {
        status = state_count(given, size, error);
    }
    if (status != MSS_OK) config_blame(config, "time.initial", error);
    return status;
}

mss_status start_copy(Start *start, const mss_model *model, const double *state, Error *error) {
    if (!all_finite(model->state_size, state))
        return FAIL(error, MSS_INVALID, "the initial state is not finite; give numbers");
    *start = (Start){START_FROM_VALUES, .values = new_doubles(model->state_size, 1)};
    if (!start->values) return OUT_OF_MEMORY(error);
    copy_doubles(start->values, state, model->state_size);
    return MSS_OK;
}

/* The seed decides member 0's basin and what it conserves, and a file stores only the seed. So the
 * generator of that member belongs to the file format, and must never change. */
static mss_status draw_uniform(size_t seed, size_t member, size_t count, double *values,
                               Error *error) {
    if (member) {
        random_fill(RANDOM_UNIFORM, seed, member, count, values);
        return MSS_OK;
    }
    gsl_rng *generator = gsl_rng_alloc(gsl_rng_mt19937);
    if (!generator) return OUT_OF_MEMORY(error);
    gsl_rng_set(generator, (uint32_t)(seed * UINT32_C(2654435761)));
    for (size_t i = 0; i < count; i++) values[i] = gsl_rng_uniform_pos(generator);
    gsl_rng_free(generator);
    return MSS_OK;
}

/* The variables without a formula start as they would without [initial]. */
static mss_status draw_start(const Start *start, Dynamics dynamics, size_t seed, size_t member,
                             double *state, Error *error) {
    size_t own = own_size(dynamics);
    if (start->kind == START_AT_RANDOM) return draw_uniform(seed, member, own, state, error);
    size_t count = own + initial_random_count(dynamics.initial);
    SCOPED double *noise = new_doubles(count, 1);
    if (!noise) return OUT_OF_MEMORY(error);
    TRY(draw_uniform(seed, member, count, noise, error));
    copy_doubles(state, noise, own);
    return initial_apply(dynamics.initial, dynamics.parameters, noise + own, state, error);
}

/* Fills the histories of u, which are zeros, with a past in which nothing changed. */
static mss_status set_steady_past(Dynamics dynamics, double *u, Error *error) {
    size_t n = dynamics.model->state_size;
    if (!dynamics.additions.history_count) return MSS_OK;
    SCOPED double *work = new_doubles(dynamics.model->work_size + n, 1);
    if (!work) return OUT_OF_MEMORY(error);
    double *before = work + dynamics.model->work_size;
    /* A signal may itself use a delayed one. */
    for (size_t pass = 0; pass < dynamics.additions.history_count; pass++) {
        copy_doubles(before, u, n);
        dynamics.additions.steady_past(&(mss_call){dynamics.model, dynamics.parameters, work},
                                       before, u);
    }

    return MSS_OK;
}

void renew_noise(Dynamics dynamics, size_t seed, size_t stream, size_t count, double *states) {
    const mss_model *model = dynamics.model;
    if (model->random)
        random_clocks(seed, stream, count, model->state_size, states + noise_clock(model));
}

mss_status start_state(const Start *start, Dynamics dynamics, size_t seed, size_t member,
                       double *state, Error *error) {
    size_t own = own_size(dynamics), count = own + clock_count(dynamics);
    if (start->kind == START_FROM_VALUES) {
        copy_doubles(state, start->values, count);
    } else {
        TRY(draw_start(start, dynamics, seed, member, state, error));
        zero_doubles(state + own, count - own);
    }
    for (size_t i = dynamics.model->state_size; i-- > 0;)
        state[i] = history_at(dynamics.additions, i) ? 0 : state[--count];
    renew_noise(dynamics, seed, member, 1, state);
    return set_steady_past(dynamics, state, error);
}

bool moves_start(const Start *start, Dynamics dynamics, size_t parameter) {
    Ties led = ties_led_by(dynamics.ties, parameter);
    if (start->kind != START_BY_FORMULAS) return false;
    bool moves = initial_uses(dynamics.initial, parameter);
    for (size_t k = 0; k < led.count; k++)
        moves |= initial_uses(dynamics.initial, led.items[k].follower);
    return moves;
}

mss_status tame_start(const Start *start, const Propagator *p, double *state, Error *error) {
    enum { TRIES = 4, ITERATIONS = 1000 };
    if (start->kind != START_AT_RANDOM || !p->discrete || p->costly_calls) return MSS_OK;
    SCOPED double *u = new_doubles(p->n, 1);
    if (!u) return OUT_OF_MEMORY(error);
    Propagator unstoppable = *p;
    unstoppable.control = &(Control){.threads = 1};
    SCOPED_BY(integrator_release) Integrator *integrator = NULL;
    TRY(p->type->open_integrator(&unstoppable, ROUGH_INTEGRATOR, &integrator, error));
    double share = 1;
    for (int tries = 0; tries < TRIES; tries++, share /= 4) {
        copy_doubles(u, state, p->n);
        scale_by(unclocked_size(p), share, u);
        if (p->type->integrate(integrator, &(Stretch){.duration = ITERATIONS}, u, &(Error){0}) !=
            MSS_OK)
            continue;
        scale_by(unclocked_size(p), share, state);
        break;
    }
    return MSS_OK;
}

void blame_start(Dynamics dynamics, const double *state, Error *error) {
    const mss_model *model = dynamics.model;
    double *work = model->rhs && model->variable_names
                       ? new_doubles(model->work_size + model->state_size, 1)
                       : NULL;
    if (!work) return;
    double *rates = work + model->work_size;
    model->rhs(&(mss_call){model, dynamics.parameters, work}, state, rates);
    size_t place = 0, variable = 0;
    while (place < model->state_size && isfinite(rates[place])) place++;
    free(work);
    if (place == model->state_size) return;
    while (variable < model->grid_fields && place >= field_size(field_at(model, variable)))
        place -= field_size(field_at(model, variable++));
    bool in_field = variable < model->grid_fields;
    char node[48] = "";
    if (in_field) snprintf(node, sizeof node, " at its node %zu", place);
    error_format(
        error,
        "the start is outside the domain of f: the equation of %s is not finite%s; look there for "
        "a division by zero, or for a root or a logarithm of a negative number, and correct it or "
        "give another start",
        model->variable_names[in_field ? variable : variable + place], node);
}
