/* The smooth system that holds between two events of a flow with switches.
 *
 * Each switch is held in one mode. Where f points at a switch from both sides, the state slides
 * along it, with the mixture of the two sides that keeps it there (Filippov's rule). */
#ifndef MSS_PROPAGATOR_ADAPTIVE_REGIME_H
#define MSS_PROPAGATOR_ADAPTIVE_REGIME_H

#include "model/dynamics.h"

enum { MOST_SLIDES = 16 };

/* Switches that lie on one surface slide together. */
typedef struct {
    size_t leader; /* whose guard is replaced by the share of the far side, from 0 to 1 */
    double edge;   /* of that guard */
} Slide;

/* It never changes. Release it with free(). */
typedef struct {
    Dynamics plain;
    Dynamics smooth; /* has the modes after the parameters, and the guards after the objectives */
    size_t slide_count;
    Slide slides[MOST_SLIDES];
    double pull; /* the rate at which the state returns to a surface that it slides on */
    mss_model sliding;
    double *modes;    /* (switches) on the near side of each slide */
    double *flips;    /* (switches) to the far side; 0 unless it slides */
    double *slide_of; /* (switches) where it does */
    double numbers[];
} Regime;

/* A guard that leaves the range of its mode. */
typedef struct {
    size_t guard;
    bool upwards;
} Event;

/* What an event does to perturbations. One that moves the guard by dg brings the event forward by
 * dg / speed, and for that time the rates and the objectives have their new values. Release it with
 * free(). */
typedef struct {
    double *by_state;     /* (N) the gradient of the guard, over its speed */
    double *by_parameter; /* (P) likewise, with the ties */
    double *changes;      /* (N + all objectives) after the event, less before */
    double numbers[];
} Saltation;

/* That of a state, without any slide. The dynamics need not have switches. */
mss_status regime_at(Dynamics dynamics, const double *u, Regime **regime, Error *error);

/* The same regime at other parameters; NULL if memory is short. */
Regime *regime_copy(const Regime *regime, const double *parameters);

/* How far a guard is inside its range on one side, given all objectives of the smooth system. */
double regime_margin(const Regime *regime, Event event, const double *objectives);

/* The regime after an event at u. *saltation is NULL if nothing jumps. `pull` is for a new slide.
 */
mss_status regime_after(const Regime *regime, Event event, const double *u, double pull,
                        Regime **next, Saltation **saltation, Error *error);

#endif
