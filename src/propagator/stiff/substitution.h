/* The two substitutions of a BandFactor. Included once for each TYPE of entry (a double, or a
 * Vector of lanes), with the STRIDE between entries and the NAME to give the function. */

/* One triangle: out = (in * weights) - coefficients . earlier results, upwards or downwards.
 * The recurrence is bound by latency, so for a small constant reach they stay in registers. */
INLINE void ISA_EXPAND(NAME, pass)(const BandFactor *factor, size_t reach, bool downwards,
                                   const double *coefficients, const double *weights,
                                   const TYPE *in, TYPE *out) {
    TYPE recent[NARROW];
    memset(recent, 0, sizeof recent);
    const size_t n = factor->band->n, *order = factor->order;
    for (size_t done = 0; done < n; done++) {
        size_t k = downwards ? n - 1 - done : done;
        const double *row = coefficients + k * reach;
        TYPE value = downwards ? in[order[k] * STRIDE] * weights[k] : in[order[k] * STRIDE];
        for (size_t d = size_min(reach, done); reach > NARROW && d-- > NARROW;)
            value -= row[d] * out[order[downwards ? k + d + 1 : k - d - 1] * STRIDE];
#pragma GCC unroll 4
        for (size_t d = NARROW; d > 0; d--) {
            if (d <= reach) value -= row[d - 1] * recent[d - 1];
            recent[d - 1] = d > 1 ? recent[d - 2] : value;
        }
        out[order[k] * STRIDE] = value;
    }
}

INLINE void ISA_EXPAND(NAME, both)(const BandFactor *factor, size_t reach, bool transposed,
                                   const TYPE *in, TYPE *out) {
    const double *weights = factor->inverse_diagonal;
    ISA_EXPAND(NAME, pass)
    (factor, reach, false, factor->forward[transposed], weights, in, out);
    ISA_EXPAND(NAME, pass)
    (factor, reach, true, factor->backward[transposed], weights, out, out);
}

static void NAME(const BandFactor *factor, bool transposed, const TYPE *in, TYPE *out) {
    size_t reach = factor->reach;
    if (reach == 2)
        ISA_EXPAND(NAME, both)(factor, 2, transposed, in, out);
    else if (reach == 4)
        ISA_EXPAND(NAME, both)(factor, 4, transposed, in, out);
    else
        ISA_EXPAND(NAME, both)(factor, reach, transposed, in, out);
}

#undef TYPE
#undef STRIDE
#undef NAME
