#include "equations/code/interpreter.h"

/* Two sums take turns, so that neither waits for its last addition. */
static void write_terms(int degree, Text *out) {
    text_printf(out, "for (long k = 0; k < code[%d]; k += 2, factor += %d, number += 2) {\n",
                1 + degree, 2 * degree);
    for (int turn = 0; turn < 2; turn++) {
        text_printf(out, "sum%d += number[%d]", turn, turn);
        for (int k = 0; k < degree; k++)
            text_printf(out, " * parts[(long)factor[%d] * PARTS]", turn * degree + k);
        text_printf(out, ";\n");
    }
    text_printf(out, "}\n");
}

static void write_polynomial(int lanes, Text *out) {
    text_printf(out,
                "case %d: {\ntypedef %s Sum;\nenum { PARTS = %d * sizeof(double) / sizeof(Sum) };\n"
                "const int32_t *factor = code;\nconst double *number = next;\n"
                "for (Sum *parts = (Sum *)w; parts < (Sum *)w + PARTS; parts++) {\n"
                "Sum sum1 = {0}, sum0 = sum1 + *next;\nfactor = code + %d, number = next + 1;\n",
                CODE_POLYNOMIAL, lanes == 1 ? "double" : "Part", lanes, 2 + HIGHEST_DEGREE);
    for (int degree = 1; degree <= HIGHEST_DEGREE; degree++) write_terms(degree, out);
    text_printf(out, "parts[(long)code[1] * PARTS] = sum0 + sum1;\n}\ncode = factor, next = "
                     "number;\nbreak;\n}\n");
}

/* a is the result's place, and b the source's. */
static void write_copy(int code, const char *statement, Text *out) {
    text_printf(
        out, "case %d: {\nconst long a = code[1], b = code[2];\nLANES %s;\ncode += 3;\nbreak;\n}\n",
        code, statement);
}

static void write_operation(Op op, Text *out) {
    const char *name = operations[op].c_name;
    text_printf(out, "case %d:\nLANES OF(w, code[1]) = ", op);
    if (op < OP_GATE)
        text_printf(out, "OF(w, code[2]) %s OF(w, code[3])", name);
    else
        text_printf(out, "%s(OF(w, code[2])%s)", name, op_arity(op) == 2 ? ", OF(w, code[3])" : "");
    text_printf(out, ";\ncode += 4;\nbreak;\n");
}

static void write_interpreter(const Program *program, int lanes, Text *out) {
    text_printf(
        out,
        "#define LANES %s\n#define OF(array, place) array[(long)(place) * %d + l]\n"
        "APART void interpret_%d(KERNEL_ARGUMENTS, const int32_t *code, const double *next) {\n"
        "for (;;) switch (*code) {\n",
        lanes == 1 ? "for (long l = 0; l < 1; l++)" : "EACH_LANE", lanes, lanes);
    write_polynomial(lanes, out);
    write_copy(OP_PARAMETER, "OF(w, a) = p[b]", out);
    write_copy(OP_STATE, "OF(w, a) = OF(u, b)", out);
    write_copy(OP_VECTOR, "OF(w, a) = OF(x, b)", out);
    write_copy(OP_CHOSEN, "OF(w, a) = chosen == b", out);
    write_copy(CODE_SET, lanes == 1 ? "PUT(OF, a, w[b])" : "SET(OF, a, OF(w, b))", out);
    write_copy(CODE_ADD, lanes == 1 ? "PUT_MORE(OF, a, w[b])" : "ADD(OF, a, OF(w, b))", out);
    write_copy(CODE_KEEP, "OF(w, a) = OF(w, b)", out);
    for (Op op = 0; op < OP_COUNT; op++)
        if (program->interpreted[op]) write_operation(op, out);
    text_printf(out, "default: return;\n}\n}\n#undef LANES\n#undef OF\n");
}

void write_interpreters(const Program *program, Text *out) {

    write_interpreter(program, 1, out);
    write_interpreter(program, MSS_LANES, out);
}
