/* Takes the place of cli/launch.c in mss-mpi. Only rank 0 prints, and only its status is not 0.
 * No status of MPI is looked at, since its own handler ends every rank on an error. */
#include "cli/launch.h"

#include <math.h>
#include <mpi.h>
#include <omp.h>
#include <stdio.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/system/limits.h"
#include "cli/options.h"
#include "cli/process.h"
#include "job/job.h"

enum { LARGEST_MESSAGE = 1 << 30 };

static Ranks world;
static MPI_Comm machine;        /* the ranks on this one */
static int rank_total, *counts; /* (2, ranks) for MPI_Allgatherv */
static Meetings meetings;

static void least(size_t count, double *values) {
    MPI_Allreduce(MPI_IN_PLACE, values, (int)count, MPI_DOUBLE, MPI_MIN, MPI_COMM_WORLD);
}

static void share(const size_t *cuts, size_t item_size, void *items) {
    int *starts = counts + rank_total;
    for (int rank = 0; rank < rank_total; rank++) {
        starts[rank] = (int)cuts[rank];
        counts[rank] = (int)(cuts[rank + 1] - cuts[rank]);
    }
    MPI_Datatype item;
    MPI_Type_contiguous((int)item_size, MPI_BYTE, &item);
    MPI_Type_commit(&item);
    MPI_Allgatherv(MPI_IN_PLACE, 0, MPI_DATATYPE_NULL, items, counts, starts, item, MPI_COMM_WORLD);
    MPI_Type_free(&item);
}

static int next_message(size_t size, size_t done) {
    return (int)size_min(size - size_min(done, size), LARGEST_MESSAGE);
}

static void broadcast(size_t root, size_t size, void *bytes) {
    for (size_t done = 0; done < size; done += LARGEST_MESSAGE)
        MPI_Bcast((char *)bytes + done, next_message(size, done), MPI_BYTE, (int)root,
                  MPI_COMM_WORLD);
}

static void swap(size_t to, size_t sent_size, const void *sent, size_t from, size_t received_size,
                 void *received) {
    for (size_t done = 0; done < size_max(sent_size, received_size); done += LARGEST_MESSAGE) {
        int out = next_message(sent_size, done), in = next_message(received_size, done);
        MPI_Sendrecv(out ? (const char *)sent + done : NULL, out, MPI_BYTE,
                     out ? (int)to : MPI_PROC_NULL, 0, in ? (char *)received + done : NULL, in,
                     MPI_BYTE, in ? (int)from : MPI_PROC_NULL, 0, MPI_COMM_WORLD,
                     MPI_STATUS_IGNORE);
    }
}

/* False if memory is short. */
static bool world_open(void) {
    static const Transport TRANSPORT = {least, share, broadcast, swap};
    int own, neighbours;
    MPI_Comm_rank(MPI_COMM_WORLD, &own);
    MPI_Comm_size(MPI_COMM_WORLD, &rank_total);
    MPI_Comm_split_type(MPI_COMM_WORLD, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &machine);
    MPI_Comm_size(machine, &neighbours);
    counts = new_array(2 * (size_t)rank_total, sizeof *counts);
    meetings = (Meetings){.transport = &TRANSPORT,
                          .cuts = new_array(2 * (size_t)rank_total + 1, sizeof(size_t)),
                          .neighbours = (size_t)neighbours};
    world = (Ranks){(size_t)own, (size_t)rank_total - 1, &meetings};
    return counts && meetings.cuts;
}

static void world_close(void) {
    MPI_Comm_free(&machine);
    free(counts);
    free(meetings.cuts);
}

/* What another rank would have printed on standard error. A crash still goes to the real one. */
static char *withheld;
static size_t withheld_size;

/* Most builds of other MPIs cannot even start under Open MPI's launcher, and do not say why. */
static void name_open_mpi_launcher(void) {
#ifndef OPEN_MPI
    const char *rank = getenv("OMPI_COMM_WORLD_RANK");
    if (rank && strcmp(rank, "0") == 0)
        complain(MSS_OK, "warning: this mpirun is Open MPI's, and mss-mpi was built with another "
                         "MPI; use that one's mpirun");
#endif
}

/* Under the launcher of another MPI, each process finds itself alone. */
static void refuse_foreign_launcher(void) {
    static const char *const VARIABLES[][2] = {{"OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"},
                                               {"PMI_SIZE", "PMI_RANK"},
                                               {"SLURM_STEP_NUM_TASKS", "SLURM_PROCID"}};
    const char *size = NULL, *rank = NULL;
    for (size_t k = 0; !size && k < sizeof VARIABLES / sizeof *VARIABLES; k++)
        size = getenv(VARIABLES[k][0]), rank = getenv(VARIABLES[k][1]);
    long started = size ? strtol(size, NULL, 10) : 1;
    if (world.last || started <= 1) return;
    bool speaks = !rank || strcmp(rank, "0") == 0;
    char library[MPI_MAX_LIBRARY_VERSION_STRING];
    MPI_Get_library_version(library, &(int){0});
    if (speaks)
        complain(MSS_INVALID,
                 "%ld processes were started, but MPI does not connect them; use the mpirun of "
                 "the MPI that mss-mpi was built with (%.*s), or give srun its --mpi option",
                 started, (int)strcspn(library, ",\n"), library);
    world_close();
    MPI_Finalize();
    exit(speaks ? MSS_INVALID : 0);
}

/* Ranks that may run on the same cores divide them, as those of a machine do a CPU quota. Launchers
 * give two ranks the same cores or none in common, so the first core tells. */
static void share_cores(void) {
    MPI_Comm sharers;
    int sharer_count;
    MPI_Comm_split(machine, allowed_cpus(getpid()).first, 0, &sharers);
    MPI_Comm_size(sharers, &sharer_count);
    double own = (double)omp_get_num_procs() / sharer_count, all;
    MPI_Allreduce(&own, &all, 1, MPI_DOUBLE, MPI_SUM, machine);
    MPI_Comm_free(&sharers);
    double quota = control_group_cpus(),
           each = fmin(own, ceil(quota) / (double)world.meetings->neighbours);
    if (each < omp_get_max_threads()) omp_set_num_threads((int)fmax(each, 1));
    /* Open MPI binds ranks unless it is told not to. Its daemon, our parent, has all the cores. */
    double offered = fmin(allowed_cpus(getppid()).count, quota);
    const char *asked = getenv("OMP_NUM_THREADS");
    if (leads(world) && getenv("OMPI_COMM_WORLD_SIZE") && offered >= 2 * round(all) &&
        (!asked || strtol(asked, NULL, 10) > omp_get_num_procs()))
        complain(MSS_OK,
                 "note: mpirun has bound the ranks to %.0f of this machine's %.0f cores; add "
                 "--bind-to none to use all",
                 all, offered);
}

static bool fall_silent(void) {
    FILE *stream = open_memstream(&withheld, &withheld_size);
    if (stream) stderr = stream;
    return stream && freopen("/dev/null", "w", stdout);
}

bool launch_begin(int *argc, char ***argv) {
    int level;
    restore_environment();
    name_open_mpi_launcher();
    MPI_Init_thread(argc, argv, MPI_THREAD_FUNNELED, &level);
    if (!world_open() || (!leads(world) && !fall_silent()))
        MPI_Abort(MPI_COMM_WORLD, (int)complain(MSS_FAILED, "out of memory"));
    refuse_foreign_launcher();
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
