/* Takes the place of cli/launch.c in mss-mpi. Only rank 0 prints, and only its status is not 0. */
#include "cli/launch.h"

#include <mpi.h>
#include <omp.h>
#include <stdio.h>
#include <unistd.h>

#include "cli/options.h"
#include "job/job.h"
#include "mpi/transport.h"

static Ranks world;

/* What another rank would have printed on standard error. A crash still goes to the real one. */
static char *withheld;
static size_t withheld_size;

/* Open MPI takes 0.2 s to look for networks, which ranks on one machine do not need. */
static void skip_networks(void) {
    const char *all = getenv("OMPI_COMM_WORLD_SIZE"), *here = getenv("OMPI_COMM_WORLD_LOCAL_SIZE");
    if (all && here && strcmp(all, here) == 0) setenv("OMPI_MCA_pml", "ob1", 0);
}

/* Ranks that are not bound to their own cores would each start a thread on every one. */
static void share_cores(void) {
    long each = sysconf(_SC_NPROCESSORS_ONLN) / (long)world.meetings->neighbours;
    if (each < omp_get_max_threads()) omp_set_num_threads(each > 1 ? (int)each : 1);
}

static bool fall_silent(void) {
    FILE *stream = open_memstream(&withheld, &withheld_size);
    if (stream) stderr = stream;
    return stream && freopen("/dev/null", "w", stdout);
}

bool launch_begin(int *argc, char ***argv) {
    int level;
    skip_networks();
    MPI_Init_thread(argc, argv, MPI_THREAD_FUNNELED, &level);
    if (!world_open(&world) || (!leads(world) && !fall_silent()))
        MPI_Abort(MPI_COMM_WORLD, (int)complain(MSS_FAILED, "out of memory"));
    share_cores();
    if (level < MPI_THREAD_FUNNELED) omp_set_num_threads(1);
    return leads(world);
}

void launch_enlist(mss_job *job) {
    job->ranks = world;
}

/* A rank may fail where the leader does not, as when its node lacks the config. */
static void last_complaint(Error *error) {
    static const char PREFIX[] = "mss: ";
    const char *last = "";
    fflush(stderr);
    for (const char *next = withheld; next && (next = strstr(next, PREFIX));)
        last = next += strlen(PREFIX);
    error_format(error, "rank %zu: %.*s", world.own, (int)strcspn(last, "\n"), last);
}

int launch_end(mss_status status) {
    Error error;
    last_complaint(&error);
    mss_status agreed = ranks_settle(world, IN_PROGRAM, status, &error);
    if (leads(world) && status == MSS_OK && agreed != MSS_OK)
        status = complain(agreed, "%s", error.text);
    world_close();
    MPI_Finalize();
    return leads(world) ? (int)status : 0;
}
