/* A run's events on standard error: a bar on a terminal, and sparse lines in a log. */
#ifndef MSS_CLI_PROGRESS_H
#define MSS_CLI_PROGRESS_H

#include <pthread.h>
#include <stdbool.h>

#include "cli/time_left.h"
#include "mss.h"

typedef enum { SHOW_NOTHING, SHOW_LINES, SHOW_BAR } ProgressStyle;

/* A thread of its own keeps the display going through work that reports nothing. */
typedef struct {
    ProgressStyle style;
    bool bar_shown, ticking;
    double started, next_update;
    char stage[STAGE_NAME_SIZE];
    Pace pace;
    pthread_t ticker;
    pthread_mutex_t lock; /* over all of the above, and standard error */
    pthread_cond_t ended;
} ProgressDisplay;

/* The display must not move between the two. */
void progress_start(ProgressDisplay *display, bool quiet);
void progress_end(ProgressDisplay *display);

/* Its context is the display. */
mss_listener progress_listener;

#endif
