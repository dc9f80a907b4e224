#include "run/stages/centres.h"

#include "estimate/shadowing/centres.h"

#define CENTRING "/averages/" WORK_GROUP /* among the findings, until the stage ends */

static const Averages *averages_of(const Run *run) {
    return &run->problem->model.averages;
}

static double *centres_of(const Run *run) {
    return run->centred + averages_of(run)->user_parameters;
}

static double *definedness_of(const Run *run) {
    return run->centred + run->problem->model.definition.parameter_count;
}

mss_status open_centres(Run *run, Error *error) {
    size_t count = run->problem->model.definition.parameter_count;
    if (!averages_of(run)->count) return MSS_OK;
    if (!run->centred) run->centred = new_zeros(count + averages_of(run)->user_objectives, 1);
    if (!run->centred) return OUT_OF_MEMORY(error);
    copy_doubles(run->centred, run->propagator.dynamics.parameters, count);
    run->segments.propagator.dynamics.parameters = run->centred;
    return MSS_OK;
}

mss_status centres_compute(Run *run, Error *error) {
    if (!averages_of(run)->count) return MSS_OK;
    Work work = work_open(&run->findings, CENTRING, SIGNATURE((double)run->segment_count), error);
    mss_status status = centre_on_segments(&run->segments, averages_of(run), &work, run->centred,
                                           definedness_of(run), error);
    if (status != MSS_STOPPED) work_discard(&work);
    return status;
}

void centres_save(const Run *run, Record *record) {
    const Averages *averages = averages_of(run);
    const Selection *solved = run->request.selection;
    if (!averages->count) return;
    record_view(record, "/averages/centres", ENTRY_REALS, SHAPE(averages->count),
                centres_of(run) + 1);
    record_view(record, "/averages/footings", ENTRY_INTEGERS, SHAPE(averages->user_objectives),
                definedness_of(run));
    TextList names = {0};
    for (size_t j = 0; j < solved->objective_count; j++)
        list_add(&names, "%s",
                 run->problem->model.definition.objective_names[solved->objectives[j]]);
    record_list(record, SOLVED_OBJECTIVES, &names);
}

/* Another horizon has other centres, and so other objectives on every segment. */
mss_status centres_load(Run *run, Reuse *r, Progress *progress) {
    const Averages *averages = averages_of(run);
    if (averages->count) {
        if (r->old_count != run->segment_count) return MSS_OK;
        record_include(&run->findings, CENTRING, r->record, CENTRING, true);
        if (!reuse_has(r, "/averages/centres")) return MSS_OK;
        if (run->trajectory.known <= run->segment_count)
            return DAMAGED(r->error, "/trajectory/states");
        centres_of(run)[0] = 1;
        TRY(record_read(r->record, "/averages/centres", SHAPE(averages->count), centres_of(run) + 1,
                        r->error));
        TRY(reuse_all(r, "/averages/footings", SHAPE(averages->user_objectives),
                      definedness_of(run)));
    }
    *progress = DONE;
    return MSS_OK;
}

/* The name of the first; NULL if there is none. */
static const char *selected_with(const Run *run, Definedness definedness) {
    const Selection *selection = &run->problem->selection;
    for (size_t j = 0; averages_of(run)->count && j < selection->objective_count; j++)
        if (definedness_of(run)[selection->objectives[j]] == definedness)
            return run->problem->model.definition.objective_names[selection->objectives[j]];
    return NULL;
}

mss_status require_defined_statistics(const Run *run, Error *error) {
    const char *name = selected_with(run, UNDEFINED);
    if (!name) return MSS_OK;
    return FAIL(error, MSS_FAILED,
                "%s or its slope is not finite %s, as when a mean that is 0 divides, or a variance "
                "that is 0 is under a root; ask for those averages themselves, or leave it out of "
                "sensitivity.objectives",
                name, run->attractor.steady ? "at this steady state" : "on this trajectory");
}

void warn_of_statistics(const Run *run, TextList *warnings) {
    const char *name = selected_with(run, NEARLY_SINGULAR);
    if (name)
        list_add(warnings,
                 "%s is far from linear within the noise of its averages, as when a mean that may "
                 "be 0 divides, so neither its value nor its errors can be trusted; ask for those "
                 "averages themselves, or use a longer time.horizon",
                 name);
}
