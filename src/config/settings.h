/* The typed value of every key in keys.c. A number that is `auto` or `none` is NaN; a count that
 * is `auto` or not given is 0; a text that is not given is NULL. */
#ifndef MSS_CONFIG_SETTINGS_H
#define MSS_CONFIG_SETTINGS_H

#include <stdbool.h>
#include <stddef.h>

#include "mss_model.h"

/* Choices are held as int, in the order of their words in keys.c. Those that name a variant, such
 * as a stepper or a solver, are looked up by config_word, and have no list here. */
enum { CHOICE_AUTO };
enum { BOUNDARY_PERIODIC, BOUNDARY_ZERO, BOUNDARY_CLAMPED, BOUNDARY_ZERO_FLUX };
enum { FORMAT_TEXT, FORMAT_BINARY };
enum { FORM_AUTO, FORM_TANGENT, FORM_ADJOINT };
enum { PRECONDITIONER_BLOCK, PRECONDITIONER_GLOBAL, PRECONDITIONER_NONE };
enum { QUICK_AUTO, QUICK_NO };
enum { OPERATOR_AUTO, OPERATOR_KEPT, OPERATOR_DROPPED };
enum { REGULARIZE_BEFORE, REGULARIZE_AFTER };

/* The numbers or choices of a key that may have one for each direction. */
typedef struct {
    size_t count; /* 0 if not given */
    double values[MSS_DIRECTIONS];
} PerDirection;

/* A single value serves every direction. 0 if none was given. */
static inline double along(const PerDirection *each, size_t direction) {
    return each->values[each->count > 1 ? direction : 0];
}

typedef struct {
    struct {
        char *name, *plugin, *command, *objectives;
        size_t n, history, calls;
        double length, dt, timeout;
        int boundary, format;
        bool map;
        /* n is the product of the shape, length is the first of the lengths, and boundary is
         * periodic only if all the boundaries are. */
        PerDirection shape, lengths, boundaries;
    } model;
    struct {
        char *initial;
        size_t seed;
        double spinup, horizon, segment, tolerance, step;
        int stepper, scheme;
    } time;
    struct {
        char *parameters, *objectives;
        int form;
        double accuracy;
    } sensitivity;
    struct {
        int method, operator_kind, preconditioner, regularize;
        size_t modes, rounds, max_iterations;
        double gamma, tolerance, rank_tolerance;
        bool reorthogonalize, projection;
    } solver;
    struct {
        double checkpoint_every, wall_time; /* seconds */
        int keep_operator;
        double sample_every, sample_length;
    } output;
    struct {
        size_t threads;
        double memory; /* bytes */
    } resources;
    struct {
        size_t members;
    } ensemble;
    struct {
        int quick;
        double step, horizon, accuracy;
        size_t trajectories;
        bool windows;
    } verify;
    struct {
        size_t count;
        double horizon;
        bool vectors;
    } lyapunov;
    struct {
        size_t dense_limit;
    } spectrum;
    struct {
        char *targets;
        double effort;
        size_t max_steps;
    } fit;
} Settings;

/* The earliest work that a change of a key makes stale. config_changes returns a set of these. */
enum {
    AFFECTS_NOTHING = 0,
    AFFECTS_PHYSICS = 1 << 0, /* the model or its trajectory */
    AFFECTS_HORIZON = 1 << 1,
    AFFECTS_SCHEME = 1 << 2,
    AFFECTS_OPERATOR = 1 << 3,
    AFFECTS_SELECTION = 1 << 4,
    AFFECTS_PRECONDITIONER = 1 << 5,
    AFFECTS_SOLVE = 1 << 6,
    AFFECTS_ITERATION_LIMIT = 1 << 7,
    AFFECTS_STUDY = 1 << 8,
    AFFECTS_ANALYSIS = 1 << 9,
    AFFECTS_STEP = 1 << 10, /* the linearisation, and the trajectory too if it takes fixed steps */
    AFFECTS_QUICK_CHECK = 1 << 11,
    AFFECTS_ACCURACY = 1 << 12,
    AFFECTS_GOAL = 1 << 13, /* of a fit */
    AFFECTS_EFFORT = 1 << 14
};

/* The changes after which a stored result no longer answers the config. */
enum {
    RESULT_CHANGES = AFFECTS_PHYSICS | AFFECTS_HORIZON | AFFECTS_STEP | AFFECTS_SCHEME |
                     AFFECTS_OPERATOR | AFFECTS_SELECTION | AFFECTS_PRECONDITIONER | AFFECTS_SOLVE
};

#endif
