#include "config/npy.h"

#include <math.h>

#include "base/memory.h"
#include "config/characters.h"

static const char magic[] = "\x93NUMPY";
enum { MAGIC_SIZE = sizeof magic - 1, LENGTH_OFFSET = MAGIC_SIZE + 2 };

typedef struct {
    char kind; /* f, i or u */
    size_t item_size, count;
    bool big_endian;
} Layout;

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

static double item_at(const char *bytes, Layout layout) {
    uint64_t bits = unsigned_at(bytes, layout.item_size, layout.big_endian);
    if (layout.kind == 'f' && layout.item_size == sizeof(double)) {
        double value;
        memcpy(&value, &bits, sizeof value);
        return value;
    }
    if (layout.kind == 'f') {
        float value;
        memcpy(&value, &(uint32_t){(uint32_t)bits}, sizeof value);
        return value;
    }
    uint64_t sign = 0x80;
    for (size_t i = 1; i < layout.item_size; i++) sign <<= 8;
    if (layout.kind == 'u' || !(bits & sign)) return (double)bits;
    return -(double)((~bits & (sign - 1)) + 1);
}

/* The text after `'name':` in the header's dictionary; empty if there is none. */
static const char *field(const char *header, const char *name) {
    const char *found = strstr(header, name);
    return found ? found + strlen(name) + strspn(found + strlen(name), "'\": ") : "";
}

static mss_status read_type(const char *type, Layout *layout, Error *error) {
    size_t length = strcspn(type, "'\"");
    if (!length) return damaged(error);
    if (length != 3 || !is_one_of(type[0], "<>|") || !is_one_of(type[1], "fiu") ||
        !is_one_of(type[2], type[1] == 'f' ? "48" : "1248"))
        return FAIL(error, MSS_INVALID, "holds items of type '%s'; save it as float64",
                    excerpt_of(type, length).text);
    layout->big_endian = type[0] == '>';
    layout->kind = type[1];
    layout->item_size = (size_t)(type[2] - '0');
    return MSS_OK;
}

static mss_status read_shape(const char *shape, Layout *layout, Error *error) {
    if (*shape != '(') return damaged(error);
    size_t long_axes = 0;
    const char *next = shape + 1;
    layout->count = 1;
    for (next += strspn(next, " "); is_digit(*next); next += strspn(next, "L, ")) {
        char *end;
        size_t extent = strtoul(next, &end, 10);
        long_axes += extent > 1;
        layout->count = size_product(layout->count, extent);
        next = end;
    }
    if (*next != ')') return damaged(error);
    if (long_axes > 1)
        return FAIL(error, MSS_INVALID, "holds an array of shape %s; save one row or one column",
                    excerpt_of(shape, (size_t)(next + 1 - shape)).text);
    return MSS_OK;
}

static mss_status read_header(const char *bytes, size_t count, Layout *layout, Error *error) {
    char *header = strndup(bytes, count);
    if (!header) return OUT_OF_MEMORY(error);
    mss_status status = read_type(field(header, "descr"), layout, error);
    if (status == MSS_OK) status = read_shape(field(header, "shape"), layout, error);
    free(header);
    return status;
}

mss_status npy_read(const char *bytes, size_t count, size_t size, double *values, size_t *found,
                    Error *error) {
    if (count < LENGTH_OFFSET + sizeof(uint32_t)) return damaged(error);
    int version = (unsigned char)bytes[MAGIC_SIZE];
    if (version < 1 || version > 3)
        return FAIL(error, MSS_INVALID, ".npy version %d is unknown; save it as text", version);
    size_t length_size = version == 1 ? 2 : 4, start = LENGTH_OFFSET + length_size;
    size_t header_size = (size_t)unsigned_at(bytes + LENGTH_OFFSET, length_size, false);
    if (header_size > count - start) return damaged(error);
    Layout layout;
    TRY(read_header(bytes + start, header_size, &layout, error));
    start += header_size;
    if (size_product(layout.count, layout.item_size) != count - start) return damaged(error);

    *found = layout.count;
    for (size_t i = 0; layout.count == size && i < size; i++) {
        values[i] = item_at(bytes + start + i * layout.item_size, layout);
        if (!isfinite(values[i]))
            return FAIL(error, MSS_INVALID, "value %zu is %s; every value must be finite", i + 1,
                        isnan(values[i]) ? "NaN" : "infinite");
    }
    return MSS_OK;
}
