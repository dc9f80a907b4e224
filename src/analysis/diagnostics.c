#include "analysis/diagnostics.h"
void diagnose(const Linearisation *lin, const Preconditioner *pc, const Answer *answer,
              bool in_ensemble, TextList *warnings) {
    (void)lin, (void)pc, (void)answer, (void)in_ensemble, (void)warnings;
}
