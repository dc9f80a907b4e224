/* A run's events on standard error: a bar on a terminal, and sparse lines in a log. */
#include "cli/process.h"

#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

/* ---- How long a stage will still take, at the pace that it has kept so far */

enum { STAGE_NAME_SIZE = 32, DURATION_TEXT_SIZE = 24 };

typedef struct {
    double seconds, fraction;
} ProgressReport;

/* Starts zeroed. */
typedef struct {
    char stage[STAGE_NAME_SIZE];
    ProgressReport first, latest;
} Pace;

/* A fraction of 0 only announces a stage. So a pace outlasts the writing of a checkpoint. A stage
 * that goes far back has begun again. One that falls by a good share of a small fraction has found
 * that it needs more work in all, as brute force does. Threads that report out of order do neither.
 */
static void pace_note(Pace *pace, const char *stage, ProgressReport report) {
    static const double SETBACK = 0.2, GROWTH = 1.1;
    if (!(report.fraction > 0)) return;
    if (strcmp(stage, pace->stage) != 0 || report.fraction < pace->latest.fraction - SETBACK) {
        snprintf(pace->stage, sizeof pace->stage, "%s", stage);
        pace->first = pace->latest = report;
    }
    if (GROWTH * report.fraction < pace->latest.fraction) {
        pace->first.fraction *= report.fraction / pace->latest.fraction;
        pace->latest = report;
    }
    if (report.fraction > pace->latest.fraction) pace->latest = report;
}

/* In seconds; NaN while too little is known, and once the estimate has been overrun. */
static double time_left(const Pace *pace, double now) {
    static const double SHORTEST_WATCH = 1;
    double watched = pace->latest.seconds - pace->first.seconds;
    if (watched < SHORTEST_WATCH) return NAN;
    double rate = (pace->latest.fraction - pace->first.fraction) / watched;
    double left = (1 - pace->latest.fraction) / rate - (now - pace->latest.seconds);
    return left > 0 ? left : NAN;
}

/* Like "42 s", "7 min" or "3 h 05 min". */
static void duration_text(double seconds, char text[DURATION_TEXT_SIZE]) {
    double minutes = round(fmin(seconds, 1e9) / 60);
    if (seconds < 99.5)
        snprintf(text, DURATION_TEXT_SIZE, "%.0f s", fmax(seconds, 1));
    else if (minutes < 100)
        snprintf(text, DURATION_TEXT_SIZE, "%.0f min", minutes);
    else
        snprintf(text, DURATION_TEXT_SIZE, "%.0f h %02.0f min", floor(minutes / 60),
                 fmod(minutes, 60));
}

/* ---- The display */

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

static double now(void) {
    struct timespec time = {0};
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

static void clear_bar(ProgressDisplay *display) {
    if (display->bar_shown) fputs("\r\033[K", stderr);
    display->bar_shown = false;
}

/* A stage that tells no fraction gets a mark that moves to and fro. */
static void draw_bar(const char *stage, double fraction, double elapsed, const char *times) {
    enum { WIDTH = 20, MARK = 3 };
    char bar[WIDTH + 1] = "", percent[16] = "";
    double mark = fabs(fmod(10 * elapsed, 2 * (WIDTH - MARK)) - (WIDTH - MARK));
    for (int i = 0; i < WIDTH; i++) {
        bool filled = fraction > 0 ? i < fraction * WIDTH : i >= mark && i < mark + MARK;
        bar[i] = filled ? '#' : '-';
    }
    if (fraction > 0) snprintf(percent, sizeof percent, "%.0f%%", 100 * fraction);
    fprintf(stderr, "\r%-16s [%s] %4s  %s\033[K", stage, bar, percent, times);
}

static void update(ProgressDisplay *display) {
    double moment = now(), elapsed = moment - display->started;
    if (display->style == SHOW_NOTHING || elapsed < display->next_update) return;
    bool paced = strcmp(display->stage, display->pace.stage) == 0;
    double fraction = paced ? display->pace.latest.fraction : 0;
    double left = paced ? time_left(&display->pace, moment) : NAN;
    char spent[DURATION_TEXT_SIZE], rest[DURATION_TEXT_SIZE] = "", times[96];
    duration_text(elapsed, spent);
    if (!isnan(left)) duration_text(left, rest);
    snprintf(times, sizeof times, "%s%s%s%s", spent, *rest ? ", " : "", rest, *rest ? " left" : "");
    if (display->style == SHOW_BAR) {
        draw_bar(display->stage, fraction, elapsed, times);
        display->bar_shown = true;
        display->next_update = elapsed + 0.1;
        return;
    }
    if (fraction > 0)
        fprintf(stderr, "mss: %s %.0f%%, after %s\n", display->stage, 100 * fraction, times);
    else
        fprintf(stderr, "mss: %s, after %s\n", display->stage, times);
    /* A long run writes ever more rarely, down to a line in five minutes. */
    display->next_update = elapsed + fmin(fmax(elapsed / 4, 5), 300);
}

static void *tick(void *context) {
    ProgressDisplay *display = context;
    pthread_mutex_lock(&display->lock);
    while (display->ticking) {
        update(display);
        double due = display->started + display->next_update;
        struct timespec wake = {(time_t)due, (long)(1e9 * fmod(due, 1))};
        pthread_cond_timedwait(&display->ended, &display->lock, &wake);
    }
    pthread_mutex_unlock(&display->lock);
    return NULL;
}

static bool start_ticker(ProgressDisplay *display) {
    enum { STACK_BYTES = 1 << 20 }; /* the usual size counts under `ulimit -v` */
    pthread_condattr_t clock;
    pthread_attr_t stack;
    if (pthread_condattr_init(&clock) != 0) return false;
    bool ready = pthread_condattr_setclock(&clock, CLOCK_MONOTONIC) == 0 &&
                 pthread_cond_init(&display->ended, &clock) == 0 && pthread_attr_init(&stack) == 0;
    pthread_condattr_destroy(&clock);
    if (!ready) return false;
    bool started = pthread_attr_setstacksize(&stack, STACK_BYTES) == 0 &&
                   pthread_create(&display->ticker, &stack, tick, display) == 0;
    pthread_attr_destroy(&stack);
    return started;
}

static void show_event(void *context, mss_event event, const char *text, double fraction) {
    ProgressDisplay *display = context;
    pthread_mutex_lock(&display->lock);
    if (event == MSS_PROGRESS) {
        if (strcmp(text, display->stage) != 0)
            snprintf(display->stage, sizeof display->stage, "%s", text);
        pace_note(&display->pace, text, (ProgressReport){now(), fraction});
        update(display);
    } else if (event != MSS_STEP || display->style != SHOW_NOTHING) {
        if (event == MSS_STEP && display->style == SHOW_LINES)
            display->next_update = fmax(display->next_update, now() - display->started + 5);
        clear_bar(display);
        fprintf(stderr, "mss: %s%s\n", event == MSS_WARNING ? "warning: " : "", text);
    }
    pthread_mutex_unlock(&display->lock);
}

/* There is one standard error, and so one display. */
static ProgressDisplay the_display;

/* Without its thread, the display still moves at each event. */
void progress_start(mss_job *job, bool quiet) {
    ProgressDisplay *display = &the_display;
    const char *kind = getenv("TERM");
    bool terminal = isatty(STDERR_FILENO) && !(kind && strcmp(kind, "dumb") == 0);
    *display = (ProgressDisplay){.style = terminal ? SHOW_BAR : SHOW_LINES,
                                 .started = now(),
                                 .next_update = terminal ? 0 : 1,
                                 .stage = "starting",
                                 .lock = PTHREAD_MUTEX_INITIALIZER};
    if (quiet) display->style = SHOW_NOTHING;
    pthread_mutex_lock(&display->lock);
    display->ticking = !quiet && start_ticker(display);
    pthread_mutex_unlock(&display->lock);
    mss_set_listener(job, show_event, display);
}

void progress_end(mss_job *job) {
    ProgressDisplay *display = &the_display;
    mss_set_listener(job, NULL, NULL);
    pthread_mutex_lock(&display->lock);
    bool was_ticking = display->ticking;
    display->ticking = false;
    clear_bar(display);
    pthread_mutex_unlock(&display->lock);
    if (!was_ticking) return;
    pthread_cond_signal(&display->ended);
    pthread_join(display->ticker, NULL);
    pthread_cond_destroy(&display->ended);
}
