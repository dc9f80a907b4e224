/* The vector functions are glibc's. A plugin looks them up when it is loaded, under the names that
 * the x86-64 vector function ABI gives them, so it also runs where some or all are missing. */
#include "equations/code/vectors.h"

#include "base/lanes.h"

/* gcc 12 can crash where vectors are compared. So the gate works on bits, and what else compares is
 * a loop over the lanes of a part, which compilers make into vector instructions. */
const char part_macros[] =
    "#if defined(__AVX512F__)\n#define PART_BYTES 64\n#define VECTOR_ISA 'e'\n"
    "#elif defined(__AVX2__)\n#define PART_BYTES 32\n#define VECTOR_ISA 'd'\n"
    "#else\n#define PART_BYTES 16\n#define VECTOR_ISA 'b'\n#endif\n"
    "#define PART_LANES (PART_BYTES / (int)sizeof(Real))\n"
    "#define PART(array, place) (*(Part *)&AT(array, place))\n"
    "#define EACH_PART for (long l = 0; l < MSS_LANES; l += PART_LANES)\n"
    "#define SPREAD(a) ((Real)(a) - (Part){0})\n"
    "#define PARTS (MSS_LANES / PART_LANES)\n"
    "#define START_TURNS(s) Part s##_second[PARTS] = {0}, s##_third[PARTS] = {0}\n"
    "#define NEXT_TURN(s) for (long k = 0; k < PARTS; k++) { \\\n"
    "    Part first = s[k]; s[k] = s##_second[k], s##_second[k] = s##_third[k]; \\\n"
    "    s##_third[k] = first; }\n"
    "#define END_TURNS(s) for (long k = 0; k < PARTS; k++) s[k] += s##_second[k] + s##_third[k]\n"
    "#define unless_zero(a) (-(((a << 1) | -(a << 1)) >> (8 * sizeof(Real) - 1)))\n"
    "#define gate_by_number(a, b) ((a)[0] == 0 ? (Part){0} : (a) * (b))\n"
    "#define gate_by_part(a, b) ((Part)((Bits)((a) * (b)) & unless_zero((Bits)(a))))\n"
    "#define LANE_BY_LANE(first, second, value) ({ \\\n"
    "    union { Part all; Real at[PART_LANES]; } a = {first}, b = {second}, c; \\\n"
    "    _Pragma(\"omp simd\") for (long l = 0; l < PART_LANES; l++) c.at[l] = value; \\\n"
    "    c.all; })\n"
    "#define EACH_BOTH(name, x, y) LANE_BY_LANE(x, y, name(a.at[l], b.at[l]))\n"
    "#define EACH_FIRST(name, x, y) LANE_BY_LANE(x, x, name(a.at[l], (y)[0]))\n"
    "#define EACH_SECOND(name, x, y) LANE_BY_LANE(y, y, name((x)[0], b.at[l]))\n"
    "#define EACH_ONLY(name, x) LANE_BY_LANE(x, x, name(a.at[l]))\n";

static const char lookup[] =
    "#ifndef VECTOR_FUNCTION\n#include <dlfcn.h>\n#include <stdio.h>\n"
    "static void *library;\n"
    "APART void *look_up(int lanes, const char *name, void *otherwise) {\n"
    "    char symbol[32];\n"
    "    snprintf(symbol, sizeof symbol, \"_ZGV%cN%d%s\", VECTOR_ISA, lanes, name);\n"
    "#ifdef __x86_64__\n"
    "    if (!library) library = dlopen(\"libmvec.so.1\", RTLD_NOW);\n"
    "#endif\n"
    "    void *found = library ? dlsym(library, symbol) : 0;\n"
    "    return found ? found : otherwise;\n"
    "}\n"
    "__attribute__((destructor)) static void close_library(void) {\n"
    "    if (library) dlclose(library);\n"
    "}\n"
    "#define VECTOR_FUNCTION(name, symbol, value, ...) \\\n"
    "    static Part (*VECTOR(name))(__VA_ARGS__); \\\n"
    "    __attribute__((cold)) static Part VECTOR(scalar_##name)(__VA_ARGS__) { \\\n"
    "        for (volatile int l = 0; l < PART_LANES; l++) a[l] = value; \\\n"
    "        return a; \\\n"
    "    } \\\n"
    "    __attribute__((constructor)) static void VECTOR(find_##name)(void) { \\\n"
    "        VECTOR(name) = look_up(PART_LANES, symbol, VECTOR(scalar_##name)); \\\n"
    "    }\n"
    "#endif\n";

static void write_function(const char *name, bool binary, const char *suffix, Text *out) {
    text_printf(out, "VECTOR_FUNCTION(%s, \"%s_%s%s\", %s%s(%s), %s)\n", name, binary ? "vv" : "v",
                name, suffix, name, suffix, binary ? "a[l], b[l]" : "a[l]",
                binary ? "Part a, Part b" : "Part a");
}

void write_precision(bool single, const bool *used, Text *out) {
    const char *real = single ? "float" : "double";
    text_printf(out,
                "\n#undef Real\n#undef VECTOR\n#undef MSS_LANES\n"
                "#define Real %s\n#define VECTOR(name) name##_%ss\n#define MSS_LANES %d\n"
                "#define Part VECTOR(Part)\n#define Bits VECTOR(Bits)\n"
                "typedef Real Part __attribute__((vector_size(PART_BYTES), aligned(8)));\n"
                "typedef uint%d_t Bits __attribute__((vector_size(PART_BYTES)));\n",
                real, real, single ? SINGLE_LANES : LANES, single ? 32 : 64);
    bool looks_up = false;
    for (Op op = 0; op < OP_COUNT; op++) {
        if (!used[op]) continue;
        if (!looks_up) text_printf(out, "%s", lookup);
        looks_up = true;
        write_function(operations[op].c_name, op_arity(op) == 2, single ? "f" : "", out);
    }
}
