/* All that a config says of a typed model. */
#ifndef MSS_EQUATIONS_SYNTAX_EQUATION_TEXT_H
#define MSS_EQUATIONS_SYNTAX_EQUATION_TEXT_H

#include "base/data.h"
#include "base/text.h"
#include "mss_model.h"

typedef enum { EDGE_PERIODIC, EDGE_ZERO, EDGE_CLAMPED, EDGE_ZERO_FLUX } Edge;

/* What [model] says of one direction. */
typedef struct {
    size_t n;      /* grid nodes; 0 if the model lacks this direction */
    double length; /* 0 if not given */
    Edge edge;
} Direction;

enum { MOST_DELAYS = 64 };

typedef struct {
    const SourceSection *parameters, *equations, *objectives;
    const SourceSection *symmetries, *conserved, *indices, *boundaries, *initial;
    DataArrays data;
    Direction directions[MSS_DIRECTIONS];
    size_t pieces[MOST_DELAYS]; /* of each delay; 0 counts as 1 */
} EquationText;

#endif
