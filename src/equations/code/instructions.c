/* Long equations are mostly polynomials. Their sums and products that have only one user are merged
 * into one instruction, which spends a multiply-add on each term. */
#include "equations/code/instructions.h"

#include "base/memory.h"
#include "equations/code/interpreter.h"

enum { ROOM_FOR_A_SUM = HIGHEST_DEGREE + 1 };

typedef struct {
    size_t users;
    int room;    /* the factors that its last user can take in its place */
    bool merged; /* into that user */
    int32_t place;
} Value;

typedef struct {
    double coefficient;
    int degree;
    NodeId factors[HIGHEST_DEGREE];
} Monomial;

typedef struct {
    Writer *writer;
    Graph *graph;
    const Terms *body;
    Value *values;   /* (body->count) */
    Monomial *terms; /* (2 body->count) of the polynomial in hand */
    int32_t *spare;  /* (body->count) places whose values have had their last user */
    size_t spare_count;
} Assembler;

static Value *value_of(const Assembler *a, NodeId id) {
    return a->values + (walk_at(a->body, id) - a->body->items);
}

static bool is_kept(const Assembler *a, NodeId id) {
    return home_of(a->writer, id)->number;
}

static bool is_polynomial(const Assembler *a, NodeId id) {
    Op op = a->graph->nodes[id].op;
    return !is_kept(a, id) && (op == OP_CONSTANT || op == OP_ADD || op == OP_MULTIPLY);
}

static bool is_scaling(const Assembler *a, NodeId id) {
    const Node *node = &a->graph->nodes[id];
    return !is_kept(a, id) && node->op == OP_MULTIPLY && is_constant(a->graph, node->operand[0]);
}

/* Moves a constant factor into the coefficient. */
static NodeId unscaled(const Assembler *a, NodeId id, double *coefficient) {
    for (; is_scaling(a, id); id = a->graph->nodes[id].operand[1])
        *coefficient *= a->graph->nodes[a->graph->nodes[id].operand[0]].value;
    return id;
}

static void use(const Assembler *a, NodeId id, int room) {
    Value *value = value_of(a, id);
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
    for (Use kind = TO_STORE; kind <= TO_NUMBER; kind++)
        for (size_t k = 0; k < pass->roots[kind].count; k++)
            use(a, pass->roots[kind].items[k].node, 0);
    for (size_t k = a->body->count; k-- > 0;) {
        NodeId id = a->body->items[k].node;
        Value *value = &a->values[k];
        if (!value->users || is_kept(a, id)) continue;
        value->merged = value->users == 1 && is_polynomial(a, id) &&
                        value->room >= (a->graph->nodes[id].op == OP_ADD ? ROOM_FOR_A_SUM : 2);
        use_operands(a, id,
                     value->merged && value->room < HIGHEST_DEGREE ? value->room : HIGHEST_DEGREE);
    }
}

static void put(const Assembler *a, long number) {
    size_t place;
    int32_t *room = more_nodes(a->graph, a->writer->program, 1, &place);
    if (room) *room = (int32_t)number;
}

static void put_number(const Assembler *a, double number) {
    size_t place;
    double *room = more_numbers(a->graph, a->writer->program, 1, &place);
    if (room) *room = number;
}

static long place_of(const Assembler *a, NodeId id) {
    return is_kept(a, id) ? home_of(a->writer, id)->number - 1 : value_of(a, id)->place;
}

static void release(Assembler *a, NodeId id) {
    Value *value = value_of(a, id);
    if (!is_kept(a, id) && !--value->users) a->spare[a->spare_count++] = value->place;
}

static void start_instruction(Assembler *a, int code, NodeId id) {
    value_of(a, id)->place =
        a->spare_count ? a->spare[--a->spare_count] : (int32_t)a->writer->places++;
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
    if (!arity) put(a, node->slot);
    for (size_t side = 0; arity && side < 2; side++)
        put(a, side < arity ? place_of(a, node->operand[side]) : 0);
    for (size_t side = 0; side < arity; side++) release(a, node->operand[side]);
    if (arity) a->writer->program->interpreted[node->op] = true;
}

static void put_instructions(Assembler *a, const Pass *pass) {
    for (size_t k = 0; k < a->body->count; k++) {
        NodeId id = a->body->items[k].node;
        if (a->values[k].users && !a->values[k].merged && !is_kept(a, id))
            (is_polynomial(a, id) ? put_polynomial : put_operation)(a, id);
    }
    for (Use kind = TO_STORE; kind <= TO_NUMBER; kind++)
        for (size_t k = 0; k < pass->roots[kind].count; k++) {
            Term root = pass->roots[kind].items[k];
            const Store *store = kind == TO_STORE ? &a->writer->kernel->stores[root.value] : NULL;
            put(a, !store ? CODE_KEEP : store->adds ? CODE_ADD : CODE_SET);
            put(a, store ? store->slot : (long)root.value);
            put(a, place_of(a, root.node));
        }
    put(a, CODE_END);
}

void write_instructions(Writer *writer, const Pass *pass) {
    size_t count = pass->body.count;
    Program *program = writer->program;
    Assembler a = {writer,
                   writer->graph,
                   &pass->body,
                   new_array(count, sizeof(Value)),
                   new_array(2 * count, sizeof(Monomial)),
                   new_array(count, sizeof(int32_t)),
                   0};
    text_printf(&writer->calls, "interpret_%d(KERNEL_VALUES, nodes + %zu, numbers + %zu);\n",
                lanes_of(writer), program->nodes.count, program->numbers.count);
    program->interprets = true;
    if (a.values && a.terms && a.spare) {
        count_users(&a, pass);
        put_instructions(&a, pass);
    } else {
        writer->graph->state = GRAPH_NO_MEMORY;
    }
    free(a.values);
    free(a.terms);
    free(a.spare);
}
