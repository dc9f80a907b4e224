/* Progress and stages. A piece of work counts from 0 to 1, and its meter places that within the
 * work that it belongs to. */
#ifndef MSS_BASE_METER_H
#define MSS_BASE_METER_H

#include "base/control.h"

typedef struct {
    const Control *control;
    const char *label;
    double from, to;
} Meter;

static inline Meter meter_of(const Control *control, const char *label) {
    return (Meter){control, label, 0, 1};
}

/* For work that is too short to report, or that another meter covers. */
Meter silent_meter(void);

/* The part from `first` to `end` of so many equal ones. */
Meter meter_part(Meter meter, double first, double end, double count);

void meter_show(Meter meter, double fraction);

/* Shows that so many units are done, but only a few hundred times in all. */
void meter_count(Meter meter, size_t done, size_t count);

/* The same for a parallel loop, whose units end in any order. `ticks` starts at zero. */
typedef struct {
    Meter meter;
    size_t count;
    atomic_size_t ticks;
} Tally;

/* One of the two is called for each index: the second if its work was done before a pause. */
void tally_done(Tally *tally, size_t index);
void tally_skip(Tally *tally, size_t index);

/* The stages of one run: which is in hand, and how long each has taken in this process. */
enum { MOST_STAGES = 24 };
typedef struct {
    const Control *control;
    double from, to; /* the share of its owner's work that the stage in hand covers */
    const char *current;
    double since;
    size_t count;
    const char *names[MOST_STAGES];
    double seconds[MOST_STAGES];
} StageClock;

/* Announces the stage, and ends the one before. The name must outlive the clock. */
void stage_begin(StageClock *clock, const char *name, double from, double to);
void stage_end(StageClock *clock);

/* For time that was taken elsewhere, such as on another thread. */
void stage_add(StageClock *clock, const char *name, double seconds);

#endif
