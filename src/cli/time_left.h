/* How long a stage will still take, at the pace that it has kept so far. */
#ifndef MSS_CLI_TIME_LEFT_H
#define MSS_CLI_TIME_LEFT_H

enum { STAGE_NAME_SIZE = 32, DURATION_TEXT_SIZE = 24 };

typedef struct {
    double seconds, fraction;
} Reading;

/* Starts zeroed. */
typedef struct {
    char stage[STAGE_NAME_SIZE];
    Reading first, latest;
} Pace;

/* A fraction of 0 only announces a stage. So a pace outlasts the writing of a checkpoint. */
void pace_note(Pace *pace, const char *stage, Reading reading);

/* In seconds; NaN while too little is known, and once the estimate has been overrun. */
double time_left(const Pace *pace, double now);

/* Like "42 s", "7 min" or "3 h 05 min". */
void duration_text(double seconds, char text[DURATION_TEXT_SIZE]);

#endif
