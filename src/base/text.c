#include "base/text.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/memory.h"

static bool reserve(Text *text, size_t extra) {
    if (text->failed) return false;
    if (extra < text->capacity - text->length) return true;
    bool fits = extra < SIZE_MAX / 4 && text->length < SIZE_MAX / 4;
    size_t capacity = 2 * (text->length + extra) + 32;
    char *data = fits ? realloc(text->data, capacity) : NULL;
    text->failed = !data;
    if (!data) return false;
    text->data = data;
    text->capacity = capacity;
    return true;
}

void text_append(Text *text, const char *bytes, size_t count) {
    if (!reserve(text, count)) return;
    if (count) memcpy(text->data + text->length, bytes, count);
    text->length += count;
    text->data[text->length] = '\0';
}

static void append_formatted(Text *text, const char *format, va_list arguments) {
    va_list again;
    va_copy(again, arguments);
    int count = vsnprintf(NULL, 0, format, again);
    va_end(again);
    if (count < 0) text->failed = true;
    if (!reserve(text, (size_t)count)) return;
    vsnprintf(text->data + text->length, (size_t)count + 1, format, arguments);
    text->length += (size_t)count;
}

void text_printf(Text *text, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    append_formatted(text, format, arguments);
    va_end(arguments);
}

void text_free(Text *text) {
    free(text->data);
    *text = (Text){0};
}

char *text_take(Text *text) {
    text_append(text, "", 0);
    if (text->failed) text_free(text);
    char *data = text->data;
    *text = (Text){0};
    return data;
}

char *format_string(const char *format, ...) {
    Text text = {0};
    va_list arguments;
    va_start(arguments, format);
    append_formatted(&text, format, arguments);
    va_end(arguments);
    return text_take(&text);
}

void list_add(TextList *list, const char *format, ...) {
    Text text = {0};
    va_list arguments;
    va_start(arguments, format);
    append_formatted(&text, format, arguments);
    va_end(arguments);
    char *item = text_take(&text);
    char **items = item ? realloc(list->items, (list->count + 1) * sizeof *items) : NULL;
    if (!items) {
        free(item);
        list->failed = true;
        return;
    }
    list->items = items;
    items[list->count++] = item;
}

void list_free(TextList *list) {
    for (size_t i = 0; i < list->count; i++) free(list->items[i]);
    free(list->items);
    *list = (TextList){0};
}

size_t find_name(const char *name, const char *const *names, size_t count) {
    size_t i = 0;
    while (i < count && strcmp(name, names[i]) != 0) i++;
    return i;
}

static size_t edit_distance(const char *a, const char *b) {
    enum { COMPARED = 64 };
    size_t row[COMPARED + 1], a_length = strnlen(a, COMPARED), b_length = strnlen(b, COMPARED);
    for (size_t j = 0; j <= COMPARED; j++) row[j] = j;
    for (size_t i = 0; i < a_length; i++) {
        size_t diagonal = row[0]++;
        for (size_t j = 0; j < b_length; j++) {
            size_t swap = diagonal + (tolower((unsigned char)a[i]) != tolower((unsigned char)b[j]));
            diagonal = row[j + 1];
            row[j + 1] = size_min(swap, size_min(row[j], row[j + 1]) + 1);
        }
    }
    return row[b_length];
}

const char *nearest_name(const char *name, const char *const *names, size_t count) {
    const char *nearest = NULL;
    size_t best = SIZE_MAX;
    for (size_t i = 0; i < count; i++) {
        size_t distance = edit_distance(name, names[i]);
        if (distance >= best) continue;
        best = distance;
        nearest = names[i];
    }
    return nearest;
}

Decimal decimal(double value) {
    Decimal result;
    for (int digits = 15; digits <= 17; digits++) {
        snprintf(result.text, sizeof result.text, "%.*g", digits, value);
        if (strtod(result.text, NULL) == value) break;
    }
    return result;
}

uint64_t hash_bytes(uint64_t hash, const void *bytes, size_t count) {
    for (size_t i = 0; i < count; i++)
        hash = (hash ^ ((const unsigned char *)bytes)[i]) * UINT64_C(1099511628211);
    return hash;
}

void source_blame(const SourceLine *line, Error *error) {
    if (line->line)
        error_prefix(error, "%s:%zu: %s", line->file, line->line, line->key);
    else
        error_prefix(error, "%s: %s", line->file, line->key);
}
