/* The C of the loops that run instructions. */
#include "equations/code/writer.h"

/* Two sums take turns, so that neither waits for its last addition. */
static void write_terms(int degree, Text *out) {
    text_printf(out, "for (long k = 0; k < code[%d]; k += 2, factor += %d, next += 2) EACH_SUM {\n",
                1 + degree, 2 * degree);
    for (int turn = 0; turn < 2; turn++) {
        text_printf(out, "sum%d[s] += next[%d]", turn, turn);
        for (int k = 0; k < degree; k++)
            text_printf(out, " * ((Sum *)&VALUE(factor[%d], 0))[s]", turn * degree + k);
        text_printf(out, ";\n");
    }
    text_printf(out, "}\n");
}

static void write_polynomial(int width, Text *out) {
    text_printf(
        out,
        "case %d: {\ntypedef %s Sum;\nenum { SUMS = WIDTH * sizeof(double) / sizeof(Sum) };\n"
        "Sum sum0[SUMS], sum1[SUMS];\n"
        "EACH_SUM sum1[s] = (Sum){0}, sum0[s] = sum1[s] + *next;\n"
        "const int32_t *factor = code + %d;\nnext++;\n",
        CODE_POLYNOMIAL, width == 1 ? "double" : "Part", 2 + HIGHEST_DEGREE);
    for (int degree = 1; degree <= HIGHEST_DEGREE; degree++) write_terms(degree, out);
    text_printf(out, "EACH_SUM ((Sum *)&VALUE(code[1], 0))[s] = sum0[s] + sum1[s];\n"
                     "code = factor;\nbreak;\n}\n");
}

/* The statement moves `value`, which is in lane l, from or to `place`. Within a line of a grid the
 * nodes of a strip follow each other, and a plain vector's are then moved like lanes. */
static void write_move(int code, const char *statement, bool strips, Text *out) {
    text_printf(out, "case %d: {\nconst long first_place = code[2];\n", code);
    text_printf(out, "double *restrict values = &VALUE(code[1], 0);\n");
    if (strips)
        text_printf(out,
                    "const int32_t *list = nodes + code[3] + first;\n"
                    "for (long k = 0; k < WIDTH / LANES; k++, values += LANES)\n"
                    "if (LANES == 1 && k %% RUN_LENGTH == 0 && is_run(list + k)) {\n"
                    "const long node = list[k];\n"
                    "EACH(RUN_LENGTH) { const long place = first_place + node + l; %s; }\n"
                    "k += RUN_LENGTH - 1, values += RUN_LENGTH - 1;\n"
                    "} else if (list[k] < 0) { %s } else ",
                    statement, code < OP_COUNT ? "EACH(LANES) value = 0;" : "");
    text_printf(out, "{\nconst long place = first_place%s;\nEACH(LANES) %s;\n}\n",
                strips ? " + list[k]" : "", statement);
    text_printf(out, "code += %d;\nbreak;\n}\n", 3 + strips);
}

static void write_moves(int lanes, bool strips, Text *out) {
    write_move(OP_PARAMETER, "value = p[place]", strips, out);
    write_move(OP_STATE, "value = OF(u, place)", strips, out);
    write_move(OP_VECTOR, "value = OF(x, place)", strips, out);
    write_move(OP_CHOSEN, "value = chosen == place", strips, out);
    write_move(CODE_SET, lanes == 1 ? "PUT(OF, place, value)" : "SET(OF, place, value)", strips,
               out);
    write_move(CODE_ADD, lanes == 1 ? "PUT_MORE(OF, place, value)" : "ADD(OF, place, value)",
               strips, out);
    write_move(CODE_KEEP, "OF(w, place) = value", strips, out);
    if (!strips) return;
    write_move(OP_TABLE, "value = numbers[place]", strips, out);
    write_move(OP_FREE, "value = 1", strips, out);
    write_move(OP_GATHER, "value = OF(w, place)", strips, out);
    write_move(CODE_ACCUMULATE, "OF(w, place) += value", strips, out);
}

static void write_operation(Op op, Text *out) {
    const char *name = operations[op].c_name;
    text_printf(out,
                "case %d: {\nconst long a = code[2], b = code[3], result = code[1];\n"
                "EACH(WIDTH) VALUE(result, l) = ",
                op);
    if (op < OP_GATE)
        text_printf(out, "VALUE(a, l) %s VALUE(b, l)", name);
    else
        text_printf(out, "%s(VALUE(a, l)%s)", name, op_arity(op) == 2 ? ", VALUE(b, l)" : "");
    text_printf(out, ";\ncode += 4;\nbreak;\n}\n");
}

static void write_interpreter(const PluginParts *plugin, int lanes, bool strips, Text *out) {
    int width = strips ? STRIP_WIDTH : lanes;
    text_printf(out,
                "APART void %s_%d(KERNEL_ARGUMENTS%s) {\nenum { LANES = %d, WIDTH = %d };\n"
                "double *const v = w%s;\nconst double *next = numbers + nodes[start];\n"
                "for (const int32_t *code = nodes + start + 1;;) switch (*code) {\n",
                strips ? "strip" : "interpret", lanes, strips ? ", long room, long first" : "",
                lanes, width, strips ? " + room * LANES" : "");
    write_polynomial(width, out);
    write_moves(lanes, strips, out);
    for (Op op = 0; op < OP_COUNT; op++)
        if (plugin->interpreted[op]) write_operation(op, out);
    if (!strips && plugin->interprets_strips[lanes > 1])
        text_printf(out,
                    "case %d:\nmemset(&VALUE(code[1], 0), 0, sizeof *v * LANES * code[2]);\n"
                    "code += 3;\nbreak;\n"
                    "case %d:\nstart = code[3];\n"
                    "for (long first = 0; first < code[2]; first += %d / LANES)\n"
                    "strip_%d(KERNEL_VALUES, code[1], first);\ncode += 4;\nbreak;\n",
                    CODE_CLEAR, CODE_STRIPS, STRIP_WIDTH, lanes);
    text_printf(out, "default: return;\n}\n}\n");
}

void write_interpreters(const PluginParts *plugin, Text *out) {
    text_printf(out, "#include <string.h>\n"
                     "#define EACH(count) _Pragma(\"omp simd\") for (long l = 0; l < count; l++)\n"
                     "#define EACH_SUM _Pragma(\"GCC unroll 16\") for (long s = 0; s < SUMS; s++)\n"
                     "#define OF(array, place) array[(place) * LANES + (LANES > 1) * l]\n"
                     "#define VALUE(place, l) v[(long)(place) * WIDTH + l]\n"
                     "#define value values[l]\n"
                     "enum { RUN_LENGTH = 8 };\n"
                     "INLINE int is_run(const int32_t *list) {\n"
                     "int32_t gaps = list[0] < 0;\n"
                     "for (int k = 0; k < RUN_LENGTH; k++) gaps |= list[k] - list[0] - k;\n"
                     "return !gaps;\n}\n");
    for (int block = 0; block < 2; block++) {
        int lanes = block ? MSS_LANES : 1;
        if (plugin->interprets_strips[block]) write_interpreter(plugin, lanes, true, out);
        if (plugin->interprets[block]) write_interpreter(plugin, lanes, false, out);
    }
    text_printf(out, "#undef value\n");
}
