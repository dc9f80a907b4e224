/* An Estimator answers three questions about one attractor: what is the slope, how sure is it, and
 * what would more work cost? Work is counted and never timed, so the bits follow no clock. */
#ifndef MSS_ESTIMATE_ESTIMATOR_H
#define MSS_ESTIMATE_ESTIMATOR_H

#include "attractor/attractor.h"
#include "base/control.h"
#include "base/meter.h"
#include "estimate/combine.h"
#include "estimate/selection.h"
#include "estimate/table.h"
#include "model/model.h"

/* The runs of a study give no notes, but one of them tells the cost of all. Others have zeros. */
typedef struct {
    const Control *control; /* the study's */
    size_t runs;
} Audience;

/* It outlives the estimators that are asked it. */
typedef struct {
    const Config *config;
    const Model *model;
    const Selection *selection;
    Attractor *attractor; /* an estimator that sees the motion come to rest corrects it */
    Resources resources;
    StageClock *clock;
    bool in_ensemble;    /* other members make up for a short trajectory */
    bool keeps_arrays;   /* the file gets more than the row: the trajectory, and so on */
    const Slope *so_far; /* (J, P) the slopes of the estimator that went first, or NULL */
    MotionKind motion;   /* as that one found it, or unknown */
    bool attracts;
    Audience audience;
} Question;

/* How far an estimator has got, which decides what a file is worth. */
typedef enum {
    REACHED_LITTLE,
    REACHED_SETUP, /* costly work, which other settings could use if these fail */
    REACHED_SOLVE, /* part of an answer */
    REACHED_ANSWER
} Reach;

typedef struct EstimatorType EstimatorType;

/* A variant's own struct starts with this one. */
typedef struct {
    const EstimatorType *type;
    const Question *question;
    Reach reach;
    bool done;    /* nothing is left to do, on any rank */
    bool stalled; /* it has stopped, and only other settings would let it go on */
    Split split;  /* of the arrays that it spreads over the ranks */
} Estimator;

/* The calls and the work of a user's own stepper. */
typedef struct {
    double calls, segments; /* the second counts the time that they advance in all */
} CallCount;

typedef struct {
    bool applies;
    bool asked;     /* for by the config, so that it works even where there is an exact answer */
    CallCount cost; /* from its start; only for costly calls, and after the survey */
    size_t modes;   /* that the cost assumes, if it may turn out to need more */
    double calls_of_mode; /* that each further one adds, at most */
} Plan;

typedef enum {
    EACH_MEMBER, /* of an ensemble; their rows are pooled */
    EACH_POINT,  /* on the attractor of member 0 */
    ON_REQUEST   /* the same, for `mss verify` */
} EstimatorScope;

struct EstimatorType {
    EstimatorScope scope;
    const char *group;    /* of its rows in a file */
    OutputSet outputs;    /* in those rows */
    unsigned stale_after; /* the AFFECTS_ flags that outdate them */

    /* Computes nothing. It refuses keys that do not fit, and notes those that it ignores. */
    mss_status (*open)(const Question *question, Estimator **estimator, Error *error);
    void (*close)(Estimator *estimator);

    /* Is asked before the survey and after it. It fails if the work does not fit into memory. */
    mss_status (*plan)(const Estimator *estimator, Plan *plan, Error *error);

    /* Does one bounded unit of work on a settled attractor, or finds that it is done. May pause. */
    mss_status (*advance)(Estimator *estimator, Error *error);

    /* Fills a row with what is known so far, or leaves it if that is nothing. It computes nothing.
     * The study sets the status of a member's row. */
    mss_status (*estimate)(const Estimator *estimator, Row row, Error *error);

    /* Reads the slope of objective j by parameter p from such a row, or from a pooled one. */
    Slope (*slope)(Row row, size_t j, size_t p);

    /* Its state, whole or unfinished, after that of the attractor. It resumes what the changes
     * leave valid, and stores nothing that a failure has left half changed. */
    mss_status (*declare)(Estimator *estimator, Work *work);
};

#endif
