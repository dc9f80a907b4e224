#include "cli/time_left.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

void pace_note(Pace *pace, const char *stage, Reading reading) {
    static const double SETBACK = 0.2; /* threads report out of order, but not by so much */
    if (!(reading.fraction > 0)) return;
    if (strcmp(stage, pace->stage) != 0 || reading.fraction < pace->latest.fraction - SETBACK) {
        snprintf(pace->stage, sizeof pace->stage, "%s", stage);
        pace->first = pace->latest = reading;
    }
    if (reading.fraction > pace->latest.fraction) pace->latest = reading;
}

double time_left(const Pace *pace, double now) {
    static const double SHORTEST_WATCH = 1;
    double watched = pace->latest.seconds - pace->first.seconds;
    if (watched < SHORTEST_WATCH) return NAN;
    double rate = (pace->latest.fraction - pace->first.fraction) / watched;
    double left = (1 - pace->latest.fraction) / rate - (now - pace->latest.seconds);
    return left > 0 ? left : NAN;
}

void duration_text(double seconds, char text[DURATION_TEXT_SIZE]) {
    double minutes = round(fmin(seconds, 1e9) / 60);
    if (seconds < 99.5)
        snprintf(text, DURATION_TEXT_SIZE, "%.0f s", fmax(seconds, 1));
    else if (minutes < 100)
        snprintf(text, DURATION_TEXT_SIZE, "%.0f min", minutes);
    else
        snprintf(text, DURATION_TEXT_SIZE, "%.0f h %02.0f min", floor(minutes / 60),
                 fmod(minutes, 60));
}
