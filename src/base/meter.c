#include "base/meter.h"

#include "base/memory.h"

/* A report takes a lock, and a unit of work may take only a microsecond. */
static size_t units_in_tick(size_t count) {
    enum { MOST_TICKS = 400 };
    return size_max(ceil_div(count, MOST_TICKS), 1);
}

static double place(Meter meter, double fraction) {
    return meter.from + fraction * (meter.to - meter.from);
}

Meter silent_meter(void) {
    static const Control NO_LISTENER = {0};
    return meter_of(&NO_LISTENER, "");
}

Meter meter_part(Meter meter, double first, double end, double count) {
    return (Meter){meter.control, meter.label, place(meter, first / count),
                   place(meter, end / count)};
}

void meter_show(Meter meter, double fraction) {
    control_progress(meter.control, meter.label, place(meter, fraction));
}

void meter_count(Meter meter, size_t done, size_t count) {
    if (done % units_in_tick(count) == 0 || done == count)
        meter_show(meter, (double)done / (double)count);
}

void tally_done(Tally *tally, size_t index) {
    size_t units = units_in_tick(tally->count);
    if (index % units == 0)
        meter_show(tally->meter, (double)++tally->ticks / (double)ceil_div(tally->count, units));
}

void tally_skip(Tally *tally, size_t index) {
    if (index % units_in_tick(tally->count) == 0) tally->ticks++;
}

void stage_add(StageClock *clock, const char *name, double seconds) {
    size_t k = find_name(name, clock->names, clock->count);
    if (k == MOST_STAGES) return;
    if (k == clock->count) clock->names[clock->count++] = name;
    clock->seconds[k] += seconds;
}

void stage_end(StageClock *clock) {
    if (clock->current) stage_add(clock, clock->current, clock_seconds() - clock->since);
    clock->current = NULL;
}

void stage_begin(StageClock *clock, const char *name, double from, double to) {
    stage_end(clock);
    clock->from = from, clock->to = to;
    clock->current = name, clock->since = clock_seconds();
    control_progress(clock->control, name, 0);
}
