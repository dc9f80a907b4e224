/* Lists the terms of a sum that can differ from zero. */
#ifndef MSS_EQUATIONS_INDICES_TERMS_H
#define MSS_EQUATIONS_INDICES_TERMS_H

#include "equations/indices/lookahead.h"

enum { MOST_TERMS = 50000000 };

/* Sets the grid of a list's frame. False if there are too many terms. */
bool list_terms(Graph *graph, const Support *support, Frame *frame);

#endif
