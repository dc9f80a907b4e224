#include "job/teamwork.h"

#include "base/isa.h"
#include "base/linalg.h"
#include "model/command/command.h"

static mss_status require_same(Ranks ranks, const char *text, const char *complaint, Error *error) {
    double hash = (double)(hash_bytes(HASH_START, text, strlen(text)) >> 12),
           range[] = {hash, -hash};
    TRY(ranks_least(ranks, 2, range, error));
    return range[0] == -range[1] ? MSS_OK : FAIL(error, MSS_INVALID, "%s", complaint);
}

static mss_status require_alike(const mss_job *job, Error *error) {
    char *config = config_write(&job->config);
    char *machine = format_string("%s %s %s", MSS_VERSION, isa_names[isa_best()], linalg_kernels());
    mss_status status = config && machine ? MSS_OK : OUT_OF_MEMORY(error);
    if (status == MSS_OK)
        status = require_same(job->ranks, config,
                              "the ranks have different configs; give each the same arguments, and "
                              "a folder that all nodes share",
                              error);
    if (status == MSS_OK)
        status = require_same(
            job->ranks, machine,
            "the ranks have different processors or releases, and would round differently; use one "
            "kind of node, or set MSS_ISA and OPENBLAS_CORETYPE to what all of them have",
            error);
    free(config);
    free(machine);
    return status;
}

mss_status agree_on_resources(const mss_job *job, int offered_threads, Resources *resources,
                              Error *error) {
    const Settings *s = &job->config.settings;
    /* Each call of a program has a thread that waits for it. */
    size_t threads = s->model.calls ? s->model.calls : s->resources.threads;
    if (!job->ranks.last) {
        *resources = find_resources(threads, s->resources.memory, offered_threads);
        return MSS_OK;
    }
    /* The key is the budget of all ranks together, and a machine's limits hold for those on it. */
    double neighbours = (double)job->ranks.meetings->neighbours;
    *resources =
        find_resources(threads, s->resources.memory / (double)rank_count(job->ranks) * neighbours,
                       offered_threads);
    resources->memory /= neighbours;
    TRY(require_alike(job, error));
    return ranks_least(job->ranks, 1, &resources->memory, error);
}

mss_status any_expired(mss_job *job, const Control *control, bool *expired, Error *error) {
    double going[] = {!control_stopped(control), !control_expired(control)};
    TRY(ranks_least(control->ranks, 2, going, error));
    if (going[0] == 0) job->stop = 1;
    *expired = going[1] == 0;
    return MSS_OK;
}

mss_status warn_of_failed_calls(const mss_job *job, const Model *model, Error *error) {
    const char *first;
    size_t count = command_failures(model, &first);
    Text firsts = {0};
    if (count) text_append(&firsts, first, strlen(first) + 1);
    mss_status status = ranks_total(job->ranks, &count, error);
    if (status == MSS_OK) status = ranks_join(job->ranks, &firsts, error);
    Control listener = listener_of(job);
    if (status == MSS_OK && count)
        control_report(&listener, MSS_WARNING,
                       "%zu call(s) failed, and the run went on without them. In the first, %s",
                       count, firsts.data);
    free(firsts.data);
    return status;
}
