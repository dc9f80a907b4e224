#include "base/isa.h"

#include <stdlib.h>

#include "base/text.h"

const char *const isa_names[ISA_COUNT] = {"portable", "avx2", "avx512"};

static Isa widest_supported(void) {
#ifdef __x86_64__
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return ISA_PORTABLE;
    return __builtin_cpu_supports("avx512f") ? ISA_AVX512 : ISA_AVX2;
#else
    return ISA_PORTABLE;
#endif
}

Isa isa_best(void) {
    const char *asked = getenv("MSS_ISA");
    size_t limit = asked ? find_name(asked, isa_names, ISA_COUNT) : ISA_COUNT;
    Isa widest = widest_supported();
    return limit < (size_t)widest ? (Isa)limit : widest;
}
