/* The derivative of each single operation. */
#ifndef MSS_EQUATIONS_DERIVATIVES_CHAIN_RULE_H
#define MSS_EQUATIONS_DERIVATIVES_CHAIN_RULE_H

#include "equations/graph/graph.h"

/* factor * d(node)/d(its operand `side`), for any operation but a leaf, and those that leave their
 * grid. */
NodeId chain_rule(Graph *graph, NodeId id, size_t side, NodeId factor);

#endif
