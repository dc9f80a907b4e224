#include "config/text_file.h"

#include <errno.h>
#include <stdio.h>

#include "base/memory.h"

enum { MAX_FILE_BYTES = 1 << 30, REPLACEMENT_CHARACTER = 0xfffd, DOS_END_OF_FILE = 0x1a };

static mss_status unreadable(const char *path, int cause, Error *error) {
    return FAIL(error, cause == EIO ? MSS_FAILED : MSS_INVALID,
                "%s: cannot read it (%s); check the path and its permissions", path,
                strerror(cause));
}

mss_status file_read(const char *path, Text *bytes, Error *error) {
    FILE *file = fopen(path, "rbe");
    if (!file) return unreadable(path, errno, error);
    char block[16384];
    size_t count;
    do {
        count = fread(block, 1, sizeof block, file);
        text_append(bytes, block, count);
    } while (count == sizeof block && !bytes->failed && bytes->length <= MAX_FILE_BYTES);
    int cause = ferror(file) ? errno : 0;
    fclose(file);
    if (cause) return unreadable(path, cause, error);
    if (bytes->length > MAX_FILE_BYTES)
        return FAIL(error, MSS_INVALID, "%s: larger than the limit of 1 GiB; check the path", path);
    return bytes->failed ? OUT_OF_MEMORY(error) : MSS_OK;
}

mss_status refuse_other_formats(const char *bytes, size_t count, const char *what, Error *error) {
    static const struct {
        const char *start, *name;
    } formats[] = {{"PK\3\4", "a zip archive (.npz, .xlsx or .ods)"},
                   {"\xd0\xcf\x11\xe0", "an .xls file"},
                   {"MATLAB 5.0 MAT", "a .mat file"},
                   {"MATLAB 7.3 MAT", "a .mat file"},
                   {"\x89HDF", "an HDF5 file"},
                   {"\x1f\x8b", "compressed"},
                   {"\3757zXZ", "compressed"}};
    for (size_t i = 0; i < sizeof formats / sizeof *formats; i++) {
        size_t length = strlen(formats[i].start);
        if (count >= length && memcmp(bytes, formats[i].start, length) == 0)
            return FAIL(error, MSS_INVALID, "is %s; save the %s as plain text or .npy",
                        formats[i].name, what);
    }
    return MSS_OK;
}

typedef struct {
    const char *mark;
    size_t mark_size, unit_size;
    bool big_endian;
} Encoding;

static Encoding detect_encoding(const char *bytes, size_t count) {
    static const Encoding marked[] = {{"\xef\xbb\xbf", 3, 1, false},
                                      {"\xff\xfe\0\0", 4, 4, false},
                                      {"\0\0\xfe\xff", 4, 4, true},
                                      {"\xff\xfe", 2, 2, false},
                                      {"\xfe\xff", 2, 2, true}};
    for (size_t i = 0; i < sizeof marked / sizeof *marked; i++)
        if (count >= marked[i].mark_size && !memcmp(bytes, marked[i].mark, marked[i].mark_size))
            return marked[i];
    /* Without a mark, UTF-16 shows by the zero half of each ASCII character. */
    size_t zeros[2] = {0, 0};
    for (size_t i = 0; i < count; i++) zeros[i % 2] += !bytes[i];
    bool wide = size_max(zeros[0], zeros[1]) > count / 8 + 2 * size_min(zeros[0], zeros[1]);
    return (Encoding){"", 0, wide ? 2 : 1, zeros[0] > zeros[1]};
}

static uint32_t unit_at(const char *bytes, Encoding encoding) {
    uint32_t unit = 0;
    for (size_t i = 0; i < encoding.unit_size; i++)
        unit =
            unit << 8 | (unsigned char)bytes[encoding.big_endian ? i : encoding.unit_size - 1 - i];
    return unit;
}

static void append_code(Text *text, uint32_t code) {
    static const unsigned char leads[] = {0, 0, 0xc0, 0xe0, 0xf0};
    if (code > 0x10ffff) code = REPLACEMENT_CHARACTER;
    size_t size = code < 0x80 ? 1 : code < 0x800 ? 2 : code < 0x10000 ? 3 : 4;
    char bytes[4];
    for (size_t i = size - 1; i > 0; i--, code >>= 6) bytes[i] = (char)(0x80 | (code & 0x3f));
    bytes[0] = (char)(leads[size] | code);
    text_append(text, bytes, size);
}

static void append_wide(Text *text, const char *bytes, size_t count, Encoding encoding) {
    size_t step = encoding.unit_size;
    for (size_t i = 0; i < count; i += step) {
        uint32_t code = unit_at(bytes + i, encoding);
        uint32_t next = i + step < count ? unit_at(bytes + i + step, encoding) : 0;
        if (code >> 10 == 0xd800 >> 10 && next >> 10 == 0xdc00 >> 10) {
            code = 0x10000 + ((code & 0x3ff) << 10 | (next & 0x3ff));
            i += step;
        }
        append_code(text, code);
    }
}

/* The size of the line end that the text starts with, or 0. */
static size_t line_end_size(const char *text) {
    if (text[0] == '\r') {
        if (text[1] == '\r' && text[2] == '\n') return 3; /* CRLF that was converted twice */
        return text[1] == '\n' ? 2 : 1;
    }
    bool separator = text[0] == '\xe2' && text[1] == '\x80' && (text[2] | 1) == '\xa9';
    return separator ? 3 : 0; /* U+2028, U+2029 */
}

static void unify_line_ends(char *text) {
    char *to = text;
    while (*text && !(text[0] == DOS_END_OF_FILE && !text[1])) {
        size_t size = line_end_size(text);
        *to++ = (char)(size ? '\n' : *text);
        text += size_max(size, 1);
    }
    *to = '\0';
}

mss_status text_decode(const char *name, const char *bytes, size_t count, char **text,
                       Error *error) {
    Encoding encoding = detect_encoding(bytes, count);
    Text decoded = {0};
    count -= encoding.mark_size;
    bool whole = count % encoding.unit_size == 0;
    if (encoding.unit_size > 1 && whole)
        append_wide(&decoded, bytes + encoding.mark_size, count, encoding);
    else if (count)
        text_append(&decoded, bytes + encoding.mark_size, count);
    size_t length = decoded.length;
    char *result = text_take(&decoded);
    if (!result) return OUT_OF_MEMORY(error);
    if (!whole || strlen(result) != length) {
        free(result);
        return FAIL(error, MSS_INVALID, "%s: not a text file; save it as plain UTF-8 text", name);
    }
    unify_line_ends(result);
    *text = result;
    return MSS_OK;
}

char *next_line(char **rest) {
    char *line = *rest;
    if (!*line) return NULL;
    *rest += strcspn(line, "\n");
    if (**rest) *(*rest)++ = '\0';
    return line;
}
