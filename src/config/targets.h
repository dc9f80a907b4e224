/* The lines of [targets] and [bounds], and the table of fit.targets. */
#ifndef MSS_CONFIG_TARGETS_H
#define MSS_CONFIG_TARGETS_H

#include "config/number.h"

typedef enum { TARGET_VALUE, TARGET_MINIMUM, TARGET_MAXIMUM } TargetKind;

typedef struct {
    TargetKind kind;
    double value, error; /* NaN for a minimum or a maximum */
} Target;

mss_status target_read(FormulaEvaluator *evaluate, const char *text, Target *target, Error *error);

/* Either end may be infinite. */
mss_status bounds_read(FormulaEvaluator *evaluate, const char *text, double ends[2], Error *error);

/* Each checks the line, and respells its value without formulas. */
mss_status target_line_resolve(FormulaEvaluator *evaluate, SourceLine *line, Error *error);
mss_status bounds_line_resolve(FormulaEvaluator *evaluate, SourceLine *line, Error *error);

/* Hands each row of the table to `add` as a line of [targets], which it must copy. `value` is a
 * path and its options. */
typedef mss_status TargetAdder(void *context, const SourceLine *line, Error *error);
mss_status targets_from_file(const char *value, TargetAdder *add, void *context, Error *error);

#endif
