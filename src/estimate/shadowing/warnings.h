/* Reasons to doubt a run's answer, each with its remedy. A healthy run has none. */
#ifndef MSS_ESTIMATE_SHADOWING_WARNINGS_H
#define MSS_ESTIMATE_SHADOWING_WARNINGS_H

#include "base/text.h"
#include "estimate/shadowing/answer.h"

/* in_ensemble leaves out what the other members make up for. */
void diagnose(const Method *method, const Answer *answer, bool in_ensemble, TextList *warnings);

#endif
