#include "config/input_file.h"

#include <math.h>

#include "base/memory.h"
#include "config/characters.h"
#include <limits.h>

static const char magic[] = "\x93NUMPY";
enum { MAGIC_SIZE = sizeof magic - 1, LENGTH_OFFSET = MAGIC_SIZE + 2 };

bool is_npy(const char *bytes, size_t count) {
    return count >= MAGIC_SIZE && memcmp(bytes, magic, MAGIC_SIZE) == 0;
}

static mss_status damaged(Error *error) {
    return FAIL(error, MSS_INVALID, "a truncated or damaged .npy file; save it again");
}

static uint64_t unsigned_at(const char *bytes, size_t size, bool big_endian) {
    uint64_t bits = 0;
    for (size_t i = 0; i < size; i++)
        bits = bits << 8 | (unsigned char)bytes[big_endian ? i : size - 1 - i];
    return bits;
}

static double item_at(const char *bytes, const Npy *npy) {
    uint64_t bits = unsigned_at(bytes, npy->item_size, npy->big_endian);
    if (npy->kind == 'f' && npy->item_size == sizeof(double)) {
        double value;
        memcpy(&value, &bits, sizeof value);
        return value;
    }
    if (npy->kind == 'f') {
        float value;
        memcpy(&value, &(uint32_t){(uint32_t)bits}, sizeof value);
        return value;
    }
    if (npy->kind == 'b') return bits != 0;
    uint64_t sign = 0x80;
    for (size_t i = 1; i < npy->item_size; i++) sign <<= 8;
    if (npy->kind == 'u' || !(bits & sign)) return (double)bits;
    return -(double)((~bits & (sign - 1)) + 1);
}

/* The text after `'name':` in the header's dictionary; empty if there is none. */
static const char *field(const char *header, const char *name) {
    const char *found = strstr(header, name);
    return found ? found + strlen(name) + strspn(found + strlen(name), "'\": ") : "";
}

static mss_status read_type(const char *type, Npy *npy, Error *error) {
    size_t length = strcspn(type, "'\"");
    if (!length) return damaged(error);
    if (length != 3 || !is_one_of(type[0], "<>|") || !is_one_of(type[1], "fiub") ||
        !is_one_of(type[2], type[1] == 'f'   ? "48"
                            : type[1] == 'b' ? "1"
                                             : "1248"))
        return FAIL(error, MSS_INVALID, "holds items of type '%s'; save it as float64",
                    excerpt_of(type, length).text);
    npy->big_endian = type[0] == '>';
    npy->kind = type[1];
    npy->item_size = (size_t)(type[2] - '0');
    return MSS_OK;
}

static mss_status read_shape(const char *shape, Npy *npy, Error *error) {
    if (*shape != '(') return damaged(error);
    const char *next = shape + 1;
    npy->count = 1;
    for (next += strspn(next, " "); is_digit(*next) && npy->axes < NPY_MOST_AXES;
         next += strspn(next, "L, ")) {
        char *end;
        npy->shape[npy->axes] = strtoul(next, &end, 10);
        npy->count = size_product(npy->count, npy->shape[npy->axes++]);
        next = end;
    }
    return *next == ')' ? MSS_OK : damaged(error);
}

mss_status npy_open(const char *bytes, size_t count, Npy *npy, Error *error) {
    *npy = (Npy){0};
    if (count < LENGTH_OFFSET + sizeof(uint32_t)) return damaged(error);
    int version = (unsigned char)bytes[MAGIC_SIZE];
    if (version < 1 || version > 3)
        return FAIL(error, MSS_INVALID, ".npy version %d is unknown; save it as text", version);
    size_t length_size = version == 1 ? 2 : 4, start = LENGTH_OFFSET + length_size;
    size_t header_size = (size_t)unsigned_at(bytes + LENGTH_OFFSET, length_size, false);
    if (header_size > size_min(count - start, INT_MAX)) return damaged(error);
    SCOPED char *header = format_string("%.*s", (int)header_size, bytes + start);
    if (!header) return OUT_OF_MEMORY(error);
    TRY(read_type(field(header, "descr"), npy, error));
    TRY(read_shape(field(header, "shape"), npy, error));
    npy->fortran_order = *field(header, "fortran_order") == 'T';
    start += header_size;
    if (size_product(npy->count, npy->item_size) != count - start) return damaged(error);
    npy->items = bytes + start;
    return MSS_OK;
}

mss_status npy_value(const Npy *npy, size_t place, double *value, Error *error) {
    size_t stored = npy->fortran_order ? 0 : place;
    for (size_t axis = npy->axes, rest = place; npy->fortran_order && axis-- > 0;
         rest /= npy->shape[axis])
        stored = stored * npy->shape[axis] + rest % npy->shape[axis];
    *value = item_at(npy->items + stored * npy->item_size, npy);
    if (isfinite(*value)) return MSS_OK;
    return FAIL(error, MSS_INVALID, "value %zu is %s; every value must be finite", place + 1,
                isnan(*value) ? "NaN" : "infinite");
}
