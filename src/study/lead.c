#include "study/lead.h"

#include "run/stages.h"

void lead_save(const Run *run, const char *group, Record *record) {
    Record own = {0};
    if (stage_done(run, STAGE_SURVEY)) STAGES[STAGE_SURVEY].save(run, &own);
    if (stage_has_work(run, STAGE_SPINUP)) STAGES[STAGE_SPINUP].save(run, &own);
    record_remove(record, group);
    record_include(record, group, &own, "/", true);
    record_free(&own);
}

mss_status lead_load(Run *run, const char *group, const Record *record, unsigned changes,
                     Error *error) {
    Record own = {0};
    Reuse reuse = {.record = &own, .changes = changes, .error = error};
    record_include(&own, "/", record, group, false);
    mss_status status = own.failed ? OUT_OF_MEMORY(error) : run_load(run, &reuse);
    list_free(&reuse.reused);
    record_free(&own);
    return status;
}
