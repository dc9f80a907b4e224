/* The search for parameters that meet targets. It goes in steps, and each visits one point. */
#ifndef MSS_FIT_FIT_H
#define MSS_FIT_FIT_H

#include "fit/surface.h"

/* The numbers are stored in files. */
typedef enum {
    SEARCHING,
    CONFIRMING, /* the check has yet to measure the means at the end */
    CONVERGED,
    STALLED /* no step, however short, gains what it should */
} FitStage;

/* What the surface has gathered from the replicas of this and earlier points. */
typedef struct {
    double mean_length, slope_length; /* that one measurement would need to be as sharp */
    double width, bend;               /* of the differences */
    double distance;                  /* from where they were taken, on average */
} Pool;

/* What one step hands on to the next. The counts and flags are reals, as they are in a file. */
typedef struct {
    double stage, steps;
    double radius, width;             /* of the trust region, and of the differences */
    double mean_length, slope_length; /* that are wanted, in segments of a batch of replicas */
    Pool pool;
    double gain, length, inside; /* of the step to the trial point; 0 if it stays */
    double idle;                 /* steps in a row that have gained nothing */
    double scouts, scouting;     /* the far points tried from a plateau; the trial point is one */
    double warm, segment;        /* the states of the last point serve; its segment */
    double cold;    /* only replicas start from those, since an end has been in sight */
    double far;     /* as in a Surface; it never becomes so again */
    double checked; /* the check measures every point, in place of the replicas */
    double motion, exact, sampled;   /* at the centre */
    double determined, undetermined; /* as in a Proposal */
    double limited;                  /* fit.effort has kept the sampling error from its aim */
    double model_time;
} Course;

typedef enum {
    PATH_COST, /* chi squared, or the optimised mean */
    PATH_COST_ERROR,
    PATH_RADIUS,
    PATH_ACCEPTED,
    PATH_MOTION,
    PATH_MODEL_TIME,
    PATH_COLUMNS
} PathColumn;

/* The check's or the orbit's warnings at the centre, and why the last step back was taken. */
enum { CENTRE_REMARK, RETREAT_REMARK, REMARKS };

/* Starts zeroed. fit_free is safe after a failure. */
typedef struct {
    Goal goal;
    const Control *control;
    Resources resources;
    Course course;
    Surface best;   /* of the points that were visited; its centre is the search's */
    double *trial;  /* (P) */
    double *states; /* (BATCH_SIZE, N) as in a Site */
    Matrix path;    /* (steps, PATH_COLUMNS and then P unless they are many) */

    /* The answer so far. */
    Proposal answer;           /* its point is the fitted one */
    double *mean, *mean_error; /* (LAYERS, J) and (J) there */
    char *remarks[REMARKS];

    size_t steps_before; /* this process */
    bool news;           /* a step has ended since this was last cleared */
} Fitting;

static inline size_t path_width(const Goal *goal) {
    return PATH_COLUMNS + (has_many_parameters(goal) ? 0 : goal->parameters);
}

/* ---- search.c */

/* Computes nothing. It may narrow the problem's selection. */
mss_status fit_open(Fitting *fit, Problem *problem, const Resources *resources,
                    const Control *control, Error *error);
void fit_free(Fitting *fit);

/* Goes on to the end. It may pause between steps, and also stops after fit.max_steps. */
mss_status fit_search(Fitting *fit, Error *error);

static inline bool fit_has_ended(const Fitting *fit) {
    return fit->course.stage >= CONVERGED;
}

static inline bool is_out_of_steps(const Fitting *fit) {
    return !fit_has_ended(fit) &&
           fit->course.steps >= (double)fit->goal.problem->settings->fit.max_steps;
}

/* ---- findings.c */

/* Adds the answer, its warnings, the path and the state. The record borrows. */
mss_status fit_store(Fitting *fit, Record *record, Error *error);

/* Takes over the search in an earlier file, if the changes leave it valid. */
mss_status fit_resume(Fitting *fit, Record *record, Reuse *reuse, Error *error);

#endif
