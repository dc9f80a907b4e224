/* The vector instruction sets that kernels are built for, and the choice among them. */
#ifndef MSS_BASE_ISA_H
#define MSS_BASE_ISA_H

typedef enum { ISA_PORTABLE, ISA_AVX2, ISA_AVX512, ISA_COUNT } Isa;

extern const char *const isa_names[ISA_COUNT];

/* The widest set that this processor runs, or a narrower one that MSS_ISA names. */
Isa isa_best(void);

/* A file named *.simd.c is compiled once for each set, and exports ISA_SYMBOL(name). */
#ifndef ISA_SUFFIX
#define ISA_SUFFIX portable
#endif
#define ISA_PASTE(name, suffix) name##_##suffix
#define ISA_EXPAND(name, suffix) ISA_PASTE(name, suffix)
#define ISA_SYMBOL(name) ISA_EXPAND(name, ISA_SUFFIX)

#define ISA_DECLARE(type, name) extern type name##_portable, name##_avx2, name##_avx512
#define ISA_SELECT(name, isa)                                                                      \
    ((isa) == ISA_AVX512 ? &name##_avx512 : (isa) == ISA_AVX2 ? &name##_avx2 : &name##_portable)

#endif
