#include "cli/launch.h"

#include "cli/process.h"

bool launch_begin(int *argc, char ***argv) {
    (void)argc, (void)argv;
    restore_environment();
    return true;
}

void launch_enlist(mss_job *job) {
    (void)job;
}

int launch_end(mss_status status) {
    return (int)status;
}
