/* Each operator on a periodic grid is written with a transform to the modes and one back. Most of
 * those can go. */
#include "equations/rewriting/speed.h"

#include "base/memory.h"
#include "equations/graph/moves.h"

static bool is_on_modes(const Graph *graph, NodeId id) {
    return grid_at(graph, graph->nodes[id].grid)->fourier;
}

NodeList mode_terms(Graph *graph, NodeId root) {
    return terms_in(graph, root, BY_LANE, BY_LANE);
}

/* With one factor for each amplitude, which can then become a table. */
static NodeId collected_modes(Graph *graph, NodeId root) {
    NodeList terms = mode_terms(graph, root);
    NodeId sum = ZERO;
    for (size_t k = 0; k < terms.count; k++)
        sum = plus(graph, sum, product(graph, terms.items[k].value, terms.items[k].node));
    free(terms.items);
    return sum;
}

/* ---- Transforms that undo each other. */

/* The variables go by themselves, since other operators need their modes too, and so does what is
 * known. The rest is scaled by its first term, so that a sum and its negative share a transform. */
static NodeId modes_of(Graph *graph, GridId modes, NodeId field) {
    NodeList terms = terms_in(graph, field, BY_NODE, BY_NODE | BY_LANE);
    NodeId sum = ZERO, rest = ZERO, scale = ZERO;
    for (const ListedNode *term = terms.items; term < terms.items + terms.count; term++) {
        Node node = graph->nodes[term->node];
        bool undone = node.op == OP_FROM_MODES && node.slot == modes;
        if (undone || is_array(&node) || is_known(graph, term->node) || !node.grid) {
            NodeId own =
                undone ? node.operand[0] : transformed(graph, OP_TO_MODES, modes, term->node);
            sum = plus(graph, sum, product(graph, term->value, own));
        } else if (term->value != ZERO) {
            if (scale == ZERO) scale = is_constant(graph, term->value) ? term->value : ONE;
            NodeId share = applied(graph, OP_DIVIDE, term->value, scale);
            rest = plus(graph, rest, product(graph, share, term->node));
        }
    }
    free(terms.items);
    rest = product(graph, scale, transformed(graph, OP_TO_MODES, modes, rest));
    return collected_modes(graph, plus(graph, sum, rest));
}

static NodeId cancelled(Graph *graph, const NodeList *walk, NodeId id) {
    Node node = graph->nodes[id];
    NodeId operand = attached(graph, walk, id, 0);
    if (!(node.depends & ON_TRANSFORM)) return id;
    if (node.op == OP_TO_MODES) return modes_of(graph, (GridId)node.slot, operand);
    if (node.op == OP_GATHER && is_on_modes(graph, id)) return shifted(graph, operand, node.offset);
    if (node.op != OP_FROM_MODES) return with_attached(graph, walk, id);
    return rebuilt(graph, id, collected_modes(graph, operand), ZERO);
}

static void cancel_transforms(Graph *graph, NodeList *roots) {
    NodeList walk = graph_walk(graph, roots, ON_TRANSFORM);
    for (size_t k = 0; k < walk.count; k++)
        walk.items[k].value = cancelled(graph, &walk, walk.items[k].node);
    attach_to_roots(walk, roots);
}

/* ---- Sums of transforms. */

typedef struct {
    bool whole;  /* something other than a longer sum uses it */
    size_t sums; /* that have this transform as a term */
    bool alone;  /* one of those has no other */
} TransformUse;

typedef struct {
    Graph *graph;
    Op op; /* of the transforms that are being joined */
    NodeList walk;
    TransformUse *uses; /* (walk.count) */
} TransformJoin;

static TransformUse *use_of(const TransformJoin *j, NodeId id) {
    return j->uses + (walk_at(&j->walk, id) - j->walk.items);
}

static NodeList terms_at(Graph *graph, NodeId id) {
    return terms_in(graph, id, ON_TRANSFORM, is_on_modes(graph, id) ? BY_LANE : BY_NODE | BY_LANE);
}

/* The transform that a term is, perhaps with the parts of its amplitudes swapped; or ZERO. */
static NodeId transform_in(const TransformJoin *j, NodeId term) {
    const Node *node = &j->graph->nodes[term];
    if (node->op == OP_GATHER && j->op == OP_TO_MODES) term = node->operand[0];
    return j->graph->nodes[term].op == j->op ? term : ZERO;
}

static void count_uses(const TransformJoin *j, NodeId sum) {
    NodeList terms = terms_at(j->graph, sum);
    NodeId last = ZERO;
    size_t count = 0;
    for (size_t k = 0; k < terms.count; k++) {
        NodeId id = terms.items[k].node, transform = transform_in(j, id);
        if (transform != ZERO) use_of(j, last = transform)->sums++, count++;
        Node node = j->graph->nodes[transform != ZERO ? transform : id];
        for (size_t side = 0; (node.depends & ON_TRANSFORM) && side < op_arity(node.op); side++)
            use_of(j, node.operand[side])->whole = true;
    }
    if (count == 1) use_of(j, last)->alone = true;
    free(terms.items);
}

/* A term as a factor times the transform of an operand. Those with one factor can be joined. */
typedef struct {
    NodeId factor, operand;
    Node transform;
    Position offset;
} JoinedTerm;

/* The transform has the operation OP_CONSTANT if the term stays as it is. */
static JoinedTerm joinable(const TransformJoin *j, ListedNode term) {
    Graph *graph = j->graph;
    NodeId id = transform_in(j, term.node), inner = term.value, outer = ONE;
    if (id == ZERO || (j->op == OP_FROM_MODES ? use_of(j, id)->alone : use_of(j, id)->sums > 1))
        return (JoinedTerm){0};
    if (has_coefficient(graph, inner) && !is_invariant(graph, inner))
        outer = graph->nodes[inner].operand[1], inner = graph->nodes[inner].operand[0];
    else if (!is_invariant(graph, inner))
        outer = inner, inner = ONE;
    NodeId operand = product(graph, inner, attached(graph, &j->walk, id, 0));
    return (JoinedTerm){outer, operand, graph->nodes[id], graph->nodes[term.node].offset};
}

static bool go_together(const JoinedTerm *a, const JoinedTerm *b) {
    return a->transform.op != OP_CONSTANT && a->transform.op == b->transform.op &&
           a->transform.slot == b->transform.slot && a->factor == b->factor &&
           a->offset.along[0] == b->offset.along[0];
}

/* Takes the later terms that go with this one out of the list. ZERO if there are none. */
static NodeId join_with_later(const TransformJoin *j, NodeList *terms, size_t first) {
    Graph *graph = j->graph;
    JoinedTerm own = joinable(j, terms->items[first]);
    size_t count = terms->count;
    for (size_t k = terms->count; own.transform.op != OP_CONSTANT && k-- > first + 1;) {
        JoinedTerm other = joinable(j, terms->items[k]);
        if (!go_together(&own, &other)) continue;
        own.operand = plus(graph, own.operand, other.operand);
        terms->items[k] = terms->items[--terms->count];
    }
    if (terms->count == count) return ZERO;
    if (j->op == OP_FROM_MODES) own.operand = collected_modes(graph, own.operand);
    NodeId result = transformed(graph, j->op, (GridId)own.transform.slot, own.operand);
    return product(graph, own.factor, shifted(graph, result, own.offset));
}

static NodeId joined(const TransformJoin *j, NodeId id) {
    Graph *graph = j->graph;
    if (!depends(graph, id, ON_TRANSFORM)) return id;
    NodeList terms = use_of(j, id)->whole ? terms_at(graph, id) : (NodeList){0};
    size_t count = terms.count;
    NodeId sum = ZERO;
    for (size_t k = 0; count > 1 && k < terms.count; k++) {
        ListedNode term = terms.items[k];
        size_t before = terms.count;
        NodeId part = join_with_later(j, &terms, k);
        if (terms.count == before)
            part = product(graph, term.value, walk_at(&j->walk, term.node)->value);
        sum = plus(graph, sum, part);
    }
    free(terms.items);
    return terms.count < count ? sum : with_attached(graph, &j->walk, id);
}

static void join_transforms(Graph *graph, NodeList *roots, Op op) {
    TransformJoin j = {graph, op, graph_walk(graph, roots, ON_TRANSFORM), NULL};
    j.uses = new_array(j.walk.count, sizeof *j.uses);
    if (!j.uses) graph->state = GRAPH_NO_MEMORY;
    for (size_t k = 0; graph->state == GRAPH_FINE && k < roots->count; k++)
        use_of(&j, roots->items[k].node)->whole = true;
    for (size_t k = j.walk.count; graph->state == GRAPH_FINE && k-- > 0;)
        if (j.uses[k].whole) count_uses(&j, j.walk.items[k].node);
    for (size_t k = 0; graph->state == GRAPH_FINE && k < j.walk.count; k++)
        j.walk.items[k].value = joined(&j, j.walk.items[k].node);
    free(j.uses);
    attach_to_roots(j.walk, roots);
}

/* ---- Factors that are known. */

static bool leads_to_factors(const Graph *graph, NodeId id, const void *unused) {
    (void)unused;
    return depends(graph, id, ON_TRANSFORM) || (is_on_modes(graph, id) && !is_known(graph, id));
}

static void tabulate_factors(Graph *graph, NodeList *roots) {
    NodeList walk = graph_walk_if(graph, roots, leads_to_factors, NULL);
    for (ListedNode *term = walk.items; term < walk.items + walk.count; term++) {
        NodeId id = term->node;
        term->value = leads_to_factors(graph, id, NULL) ? with_attached(graph, &walk, id)
                      : is_on_modes(graph, id)          ? tabulated(graph, id)
                                                        : id;
    }
    attach_to_roots(walk, roots);
}

void merge_transforms(Graph *graph, NodeList *roots) {
    cancel_transforms(graph, roots);
    follow_roots(roots);
    join_transforms(graph, roots, OP_FROM_MODES);
    follow_roots(roots);
    join_transforms(graph, roots, OP_TO_MODES);
    follow_roots(roots);
    tabulate_factors(graph, roots);
}
