/* Long equations are mostly polynomials. Their sums and products that have only one user are merged
 * into one instruction, which spends a multiply-add on each term. */
#include "base/memory.h"
#include "equations/code/writer.h"

enum { ROOM_FOR_A_SUM = HIGHEST_DEGREE + 1 };

typedef struct {
    size_t users;
    int room;    /* the factors that its last user can take in its place */
    bool merged; /* into that user */
    bool done;
    int32_t place;
} ValueUse;

typedef struct {
    double coefficient;
    int degree;
    NodeId factors[HIGHEST_DEGREE];
} Monomial;

typedef struct {
    KernelWriter *writer;
    Graph *graph;
    const Pass *pass;
    const NodeList *body;
    Instructions *out;
    ValueUse *values; /* (body->count) */
    Monomial *terms;  /* (2 body->count) of the polynomial in hand */
    int32_t *spare;   /* (body->count) places whose values have had their last user */
    size_t spare_count;
    long places; /* the first that no value has had */
} Assembler;

static ValueUse *value_of(const Assembler *a, NodeId id) {
    return a->values + (walk_at(a->body, id) - a->body->items);
}

/* Whether an earlier pass has left it where instructions can use it. A strip needs a copy. */
static bool is_kept(const Assembler *a, NodeId id) {
    return !a->pass->grid && work_place(a->writer, id)->number;
}

static bool is_loaded(const Assembler *a, NodeId id) {
    Op op = a->graph->nodes[id].op;
    return work_place(a->writer, id)->number || (op != OP_CONSTANT && op < OP_ADD);
}

static bool is_polynomial(const Assembler *a, NodeId id) {
    const Node *node = &a->graph->nodes[id];
    return !is_loaded(a, id) && !node->exact &&
           (node->op == OP_CONSTANT || node->op == OP_ADD || node->op == OP_MULTIPLY);
}

static bool is_scaling(const Assembler *a, NodeId id) {
    const Node *node = &a->graph->nodes[id];
    return is_polynomial(a, id) && node->op == OP_MULTIPLY &&
           is_constant(a->graph, node->operand[0]);
}

/* Moves a constant factor into the coefficient. */
static NodeId unscaled(const Assembler *a, NodeId id, double *coefficient) {
    for (; is_scaling(a, id); id = a->graph->nodes[id].operand[1])
        *coefficient *= a->graph->nodes[a->graph->nodes[id].operand[0]].value;
    return id;
}

static void use(const Assembler *a, NodeId id, int room) {
    ValueUse *value = value_of(a, id);
    value->users++, value->room = room;
}

static void use_operands(const Assembler *a, NodeId id, int room) {
    const Node *node = &a->graph->nodes[id];
    double unused = 1;
    for (size_t side = is_scaling(a, id); side < op_arity(node->op); side++) {
        if (!is_polynomial(a, id)) {
            use(a, node->operand[side], 0);
            continue;
        }
        NodeId operand = unscaled(a, node->operand[side], &unused);
        if (is_constant(a->graph, operand)) continue;
        bool of_sum = node->op == OP_ADD || is_scaling(a, id);
        use(a, operand, of_sum ? ROOM_FOR_A_SUM : room - 1);
        if (a->graph->nodes[operand].op == OP_MULTIPLY) room = 2;
    }
}

/* Users have larger ids, so a node has met them all when its turn comes. */
static void count_users(const Assembler *a, const Pass *pass) {
    for (RootUse kind = TO_STORE; kind <= TO_ARRAY; kind++)
        for (size_t k = 0; k < pass->roots[kind].count; k++)
            use(a, pass->roots[kind].items[k].node, 0);
    for (size_t k = a->body->count; k-- > 0;) {
        NodeId id = a->body->items[k].node;
        ValueUse *value = &a->values[k];
        if (!value->users || is_loaded(a, id)) continue;
        value->merged = value->users == 1 && is_polynomial(a, id) &&
                        value->room >= (a->graph->nodes[id].op == OP_ADD ? ROOM_FOR_A_SUM : 2);
        use_operands(a, id,
                     value->merged && value->room < HIGHEST_DEGREE ? value->room : HIGHEST_DEGREE);
    }
}

static void put(const Assembler *a, long number) {
    if (number > INT32_MAX) a->graph->state = GRAPH_TOO_MANY_CONSTANTS;
    array_append(a->graph, &a->out->codes, &(int32_t){(int32_t)number}, 1, sizeof(int32_t));
}

static void put_number(const Assembler *a, double number) {
    array_append(a->graph, &a->out->numbers, &number, 1, sizeof number);
}

static long place_of(const Assembler *a, NodeId id) {
    return is_kept(a, id) ? work_place(a->writer, id)->number - 1 : value_of(a, id)->place;
}

static void release(Assembler *a, NodeId id) {
    ValueUse *value = value_of(a, id);
    if (!is_kept(a, id) && !--value->users) a->spare[a->spare_count++] = value->place;
}

static void start_instruction(Assembler *a, int code, NodeId id) {
    value_of(a, id)->place = a->spare_count ? a->spare[--a->spare_count] : (int32_t)a->places++;
    put(a, code);
    put(a, value_of(a, id)->place);
}

static void add_factors(const Assembler *a, NodeId product, Monomial *term) {
    for (size_t side = 0; side < 2; side++) {
        NodeId factor = unscaled(a, a->graph->nodes[product].operand[side], &term->coefficient);
        if (value_of(a, factor)->merged)
            add_factors(a, factor, term);
        else
            term->factors[term->degree++] = factor;
    }
}

/* A term that is still a sum is replaced by its first part, and the second is appended. */
static size_t list_monomials(const Assembler *a, NodeId root) {
    size_t count = 1;
    a->terms[0] = (Monomial){1, 1, {root}};
    for (size_t k = 0; k < count;) {
        Monomial *term = &a->terms[k];
        NodeId id = term->factors[0] = unscaled(a, term->factors[0], &term->coefficient);
        const Node *node = &a->graph->nodes[id];
        bool open = id == root || value_of(a, id)->merged;
        if (open && node->op == OP_ADD) {
            a->terms[count++] = (Monomial){term->coefficient, 1, {node->operand[1]}};
            term->factors[0] = node->operand[0];
            continue;
        }
        if (open || node->op == OP_CONSTANT) term->degree = 0;
        if (node->op == OP_CONSTANT)
            term->coefficient *= node->value;
        else if (open)
            add_factors(a, id, term);
        k++;
    }
    return count;
}

/* If their count is odd, the first is written as two halves. */
static void put_terms(const Assembler *a, size_t count, int degree, bool odd) {
    for (const Monomial *term = a->terms; term < a->terms + count; term++) {
        if (term->degree != degree) continue;
        for (int copy = 0; copy <= odd; copy++) {
            put_number(a, odd ? term->coefficient / 2 : term->coefficient);
            for (int k = 0; k < degree; k++) put(a, place_of(a, term->factors[k]));
        }
        odd = false;
    }
}

static void put_polynomial(Assembler *a, NodeId id) {
    size_t count = list_monomials(a, id);
    long counts[HIGHEST_DEGREE + 1] = {0};
    double constant = 0;
    for (const Monomial *term = a->terms; term < a->terms + count; term++) {
        counts[term->degree]++;
        if (!term->degree) constant += term->coefficient;
    }
    start_instruction(a, CODE_POLYNOMIAL, id);
    put_number(a, constant);
    for (int degree = 1; degree <= HIGHEST_DEGREE; degree++)
        put(a, counts[degree] + counts[degree] % 2);
    for (int degree = 1; degree <= HIGHEST_DEGREE; degree++)
        put_terms(a, count, degree, counts[degree] % 2);
    for (const Monomial *term = a->terms; term < a->terms + count; term++)
        for (int k = 0; k < term->degree; k++) release(a, term->factors[k]);
}

static void put_operation(Assembler *a, NodeId id) {
    const Node *node = &a->graph->nodes[id];
    size_t arity = op_arity(node->op);
    start_instruction(a, (int)node->op, id);
    for (size_t side = 0; side < 2; side++)
        put(a, side < arity ? place_of(a, node->operand[side]) : 0);
    for (size_t side = 0; side < arity; side++) release(a, node->operand[side]);
    a->writer->plugin->interpreted[node->op] = true;
}

static NodeAccess listed(const Assembler *a, NodeAccess access) {
    access.grid = a->pass->grid;
    access.ghost_depth = a->pass->ghosts ? a->writer->kernel->ghost_depth : 0;
    return listed_access(a->graph, a->writer->plugin, access, STRIP_WIDTH);
}

static void put_target(const Assembler *a, long place, NodeAccess access) {
    put(a, place);
    if (a->pass->grid) put(a, (long)listed(a, access).place);
}

static void put_load(Assembler *a, NodeId id) {
    static const Op codes[OP_SUM] = {
        [OP_PARAMETER] = OP_PARAMETER, [OP_PARAMETER_FIELD] = OP_PARAMETER,
        [OP_STATE] = OP_STATE,         [OP_STATE_FIELD] = OP_STATE,
        [OP_VECTOR] = OP_VECTOR,       [OP_VECTOR_FIELD] = OP_VECTOR,
        [OP_CHOSEN] = OP_CHOSEN,       [OP_CHOSEN_FIELD] = OP_CHOSEN,
        [OP_TABLE] = OP_TABLE,         [OP_FREE] = OP_FREE};
    const Node *node = &a->graph->nodes[id];
    bool gathers = node->op == OP_GATHER;
    NodeAccess access = {.rule = node->rule, node->offset, gathers ? (MapId)node->slot : SAME_NODE};
    NodeId source = gathers ? node->operand[0] : id;
    const WorkPlace *kept = work_place(a->writer, source);
    bool in_work = kept->number || (kept->array && leaves_grid(node->op));
    node = &a->graph->nodes[source];
    start_instruction(a, (int)(in_work ? OP_GATHER : codes[node->op]), id);
    long place = in_work ? (kept->number ? kept->number : kept->array) - 1
                 : node->op == OP_TABLE
                     ? (long)place_of_table(a->graph, a->writer->plugin, (size_t)node->slot)
                     : node->slot;
    put_target(a, place, access);
}

static void put_use(Assembler *a, RootUse use, ListedNode root) {
    const Store *store = use == TO_STORE ? &a->writer->kernel->stores[root.value] : NULL;
    bool accumulates = use == TO_SUM || use == TO_SCATTER;
    NodeId owner = use == TO_ARRAY ? array_owner(a->graph, root) : root.value;
    NodeAccess own = {.rule = grid_at(a->graph, a->pass->grid)->repeating};
    put(a, store ? (store->adds ? CODE_ADD : CODE_SET) : accumulates ? CODE_ACCUMULATE : CODE_KEEP);
    put(a, place_of(a, root.node));
    release(a, root.node);
    if (use == TO_SCATTER) own.map = (MapId)a->graph->nodes[root.value].slot;
    if (store)
        put_target(a, store->slot, store->ghosts ? (NodeAccess){.rule = store->rule} : own);
    else if (use == TO_NUMBER)
        put_target(a, root.value, own);
    else if (use == TO_SUM)
        put_target(a, work_place(a->writer, root.value)->number - 1, (NodeAccess){0});
    else
        put_target(a, work_place(a->writer, owner)->array - 1, own);
}

static bool is_undone(const Graph *graph, NodeId id, const void *assembler) {
    (void)graph;
    return !is_loaded(assembler, id) && !value_of(assembler, id)->done;
}

/* Each root is finished before the next, so that few values wait for their users. */
static void put_root(Assembler *a, RootUse use, ListedNode root) {
    NodeList walk = graph_walk_if(a->graph, ONE_ROOT(root.node), is_undone, a);
    for (size_t k = 0; k < walk.count; k++) {
        NodeId id = walk.items[k].node;
        ValueUse *value = value_of(a, id);
        if (!value->done && value->users && !value->merged && !is_kept(a, id))
            (is_loaded(a, id)       ? put_load
             : is_polynomial(a, id) ? put_polynomial
                                    : put_operation)(a, id);
        value->done = true;
    }
    if (walk.count) put_use(a, use, root);
    free(walk.items);
}

/* Moves the list into the plugin, and returns where it starts. */
static size_t finish(KernelWriter *writer, Instructions *list) {
    Graph *graph = writer->graph;
    PluginParts *plugin = writer->plugin;
    int32_t numbers = (int32_t)array_append(graph, &plugin->numbers, list->numbers.items,
                                            list->numbers.count, sizeof(double));
    size_t start = array_append(graph, &plugin->nodes, &numbers, 1, sizeof(int32_t));
    array_append(graph, &plugin->nodes, list->codes.items, list->codes.count, sizeof(int32_t));
    array_append(graph, &plugin->nodes, &(int32_t){CODE_END}, 1, sizeof(int32_t));
    free(list->codes.items);
    free(list->numbers.items);
    *list = (Instructions){0};
    return start;
}

size_t call_instructions(KernelWriter *writer) {
    size_t start = finish(writer, &writer->instructions);
    writer->plugin->interprets[!writer->kernel->plain] = true;
    text_printf(&writer->calls, "start = %zu, interpret_%d(KERNEL_VALUES);\n", start,
                lanes_of(writer));
    return start;
}

/* The list in hand becomes one instruction among the writer's. */
static void put_strips(Assembler *a) {
    size_t start = finish(a->writer, a->out);
    a->out = &a->writer->instructions;
    for (RootUse use = TO_SUM; use <= TO_SCATTER; use++)
        for (size_t k = 0; k < a->pass->roots[use].count; k++) {
            NodeId id = a->pass->roots[use].items[k].value;
            const WorkPlace *kept = work_place(a->writer, id);
            put(a, CODE_CLEAR);
            put(a, (use == TO_SUM ? kept->number : kept->array) - 1);
            put(a, node_count(a->graph, id));
        }
    put(a, CODE_STRIPS);
    put(a, a->writer->places);
    put(a, listed(a, (NodeAccess){0}).count);
    put(a, (long)start);
    a->writer->plugin->interprets_strips[!a->writer->kernel->plain] = true;
}

void write_instructions(KernelWriter *writer, const Pass *pass) {
    size_t count = pass->body.count;
    writer->plugin->interpreted_passes++;
    Instructions strip = {0};
    Assembler a = {writer,
                   writer->graph,
                   pass,
                   &pass->body,
                   pass->grid ? &strip : &writer->instructions,
                   new_array(count, sizeof(ValueUse)),
                   new_array(2 * count, sizeof(Monomial)),
                   new_array(count, sizeof(int32_t)),
                   .places = pass->grid ? 0 : writer->places};
    if (a.values && a.terms && a.spare) {
        count_users(&a, pass);
        for (RootUse use = TO_STORE; use <= TO_ARRAY; use++)
            for (size_t k = 0; k < pass->roots[use].count; k++)
                put_root(&a, use, pass->roots[use].items[k]);
        if (pass->grid) put_strips(&a);
    } else {
        writer->graph->state = GRAPH_NO_MEMORY;
    }
    long work = pass->grid ? writer->places * lanes_of(writer) + a.places * STRIP_WIDTH
                           : a.places * lanes_of(writer);
    writer->plugin->work_size = size_max(writer->plugin->work_size, (size_t)work);
    free(a.values);
    free(a.terms);
    free(a.spare);
}
