#include "equations/code/prelude.h"
#include "equations/code/interpreter.h"

/* Left to itself, clang unrolls the lanes and then gathers across nodes, ten times slower. In plain
 * code it carries neighbours from one node to the next, and then cannot vectorise. */
static const char loop_macros[] =
    "#define LANE_LOOP for (long l = 0; l < MSS_LANES; l++)\n"
    "#define SUM_LANES _Pragma(\"omp simd\") LANE_LOOP\n"
    "#ifdef __clang__\n"
    "#define EACH_LANE \\\n"
    "    _Pragma(\"clang loop vectorize(assume_safety) vectorize_width(8) unroll(disable)\") \\\n"
    "    LANE_LOOP\n"
    "INLINE const double *apart(const double *a) { __asm__(\"\" : \"+r\"(a)); return a; }\n"
    "#else\n"
    "#define EACH_LANE SUM_LANES\n"
    "#define apart(a) (a)\n"
    "#endif\n";

static const char kernel_macros[] =
    "\n#include <math.h>\n#include <stdint.h>\n#include <stdlib.h>\n\n"
    "#define INLINE static inline __attribute__((always_inline))\n"
    "#define KERNEL_ARGUMENTS \\\n"
    "    const double *restrict p, const double *restrict numbers, \\\n"
    "    const int32_t *restrict nodes, double *restrict w, \\\n"
    "    const double *restrict u, const double *restrict x, long chosen, \\\n"
    "    const double *restrict base, double scale, double *restrict out, long start\n"
    "#define KERNEL_VALUES p, numbers, nodes, w, u, x, chosen, base, scale, out, start\n"
    "typedef struct { void (*kernel)(KERNEL_ARGUMENTS); long start; } Entry;\n"
    "#if defined(__FMA__) || defined(__ARM_FEATURE_FMA)\n#define FUSED __builtin_fma\n"
    "#else\n#define FUSED(a, b, c) ((a) * (b) + (c))\n#endif\n"
    "#define APART static __attribute__((noinline))\n"
    "#define ONE(array, place) array[place]\n"
    "#define AT(array, place) array[(place) * MSS_LANES + l]\n"
    "#define PUT(at, place, value) out[place] = value\n"
    "#define PUT_MORE(at, place, value) out[place] += value\n"
    "#define SET(at, place, value) at(out, place) = at(base, place) + scale * value\n"
    "#define ADD(at, place, value) at(out, place) += scale * value\n\n";

/* A part is as many lanes as one register holds. Its gate compares no vectors, on which gcc 12 can
 * crash. */
static const char part_macros[] =
    "#if defined(__AVX512F__)\n#define PART_LANES 8\n"
    "#elif defined(__AVX__)\n#define PART_LANES 4\n"
    "#else\n#define PART_LANES 2\n#endif\n"
    "typedef double Part __attribute__((vector_size(8 * PART_LANES), aligned(8)));\n"
    "#define PART(array, place) (*(Part *)&AT(array, place))\n"
    "#define EACH_PART for (long l = 0; l < MSS_LANES; l += PART_LANES)\n"
    "#define gate_by_number(a, b) ((a) == 0 ? (Part){0} : (a) * (b))\n"
    "typedef uint64_t Bits __attribute__((vector_size(8 * PART_LANES)));\n"
    "INLINE Bits unless_zero(Bits a) { return -(((a << 1) | -(a << 1)) >> 63); }\n"
    "#define gate_by_part(a, b) ((Part)((Bits)((a) * (b)) & unless_zero((Bits)(a))))\n";

/* A table of what image_of says, which the C compiler folds away for a constant i. */
static void write_axis_rule(RuleId id, const Rule *rule, size_t a, long n, long overhang,
                            Text *out) {
    text_printf(out, "INLINE long along_%u_%zu(long i) {\n    static const int beyond[] = {", id,
                a);
    for (long i = -overhang; i < overhang; i++)
        text_printf(out, "%ld, ", image_of(rule->ends[a], n, i < 0 ? i : n + i).node);
    text_printf(out,
                "0};\n    return i >= 0 && i < %ld ? i : beyond[(i < 0 ? i : i - %ld) + %ld];\n}\n",
                n, n, overhang);
}

/* node_ID is source_node. */
static void write_rule(const Domain *domain, RuleId id, long overhang, Text *out) {
    const Rule *rule = &domain->rules[id];
    const Grid *grid = &domain->grids[rule->grid];
    for (size_t a = 0; a < grid->rank; a++)
        write_axis_rule(id, rule, a, grid->axes[a].n, overhang, out);
    text_printf(out, "INLINE long node_%u(", id);
    for (size_t a = 0; a < grid->rank; a++) text_printf(out, "%slong i%zu", a ? ", " : "", a);
    text_printf(out, ") {\n    long node = 0;\n");
    for (size_t a = 0; a < grid->rank; a++)
        text_printf(
            out,
            "    if ((i%zu = along_%u_%zu(i%zu)) < 0) return -1;\n    node = node * %ld + i%zu;\n",
            a, id, a, a, grid->axes[a].n, a);
    text_printf(out, "    return node;\n}\n");
}

void write_prelude(const Domain *domain, const Program *program, Text *out) {
    long longest_line = 1;
    text_printf(out, "%s%s%s%s\n", kernel_macros, part_macros, loop_macros, operation_definitions);
    for (RuleId id = 1; id < domain->rule_count; id++) {
        const Grid *grid = &domain->grids[domain->rules[id].grid];
        if (!is_list(grid)) write_rule(domain, id, program->overhang, out);
        if (grid->rank > 1 && grid->axes[grid->rank - 1].n > longest_line)
            longest_line = grid->axes[grid->rank - 1].n;
    }
    text_printf(out,
                "static _Alignas(64) double zeros[%ld * MSS_LANES];\n"
                "INLINE const double *row(const double *line, long node, int lanes) {\n"
                "    static const double none[MSS_LANES];\n"
                "    return node < 0 ? none : line + node * lanes;\n"
                "}\n",
                longest_line);
    write_interpreters(program, out);
}
