#include "config/characters.h"

#include <ctype.h>

#include "base/memory.h"

typedef struct {
    size_t size; /* in bytes */
    char twin;   /* in ASCII; 0 if it has none */
} Utf8Character;

static const struct {
    uint32_t first, last;
    char twin;
} twins[] = {
    {0x0080, 0x009f, UNREADABLE}, {0x2028, 0x2029, UNREADABLE}, {0x00a0, 0x00a0, ' '},
    {0x2000, 0x200f, ' '},        {0x202a, 0x202f, ' '},        {0x205f, 0x2060, ' '},
    {0x3000, 0x3000, ' '},        {0xfeff, 0xfeff, ' '},        {0x2010, 0x2015, '-'},
    {0x2212, 0x2212, '-'},        {0xfe63, 0xfe63, '-'},        {0x00b4, 0x00b4, '\''},
    {0x02b9, 0x02b9, '\''},       {0x02bc, 0x02bc, '\''},       {0x2018, 0x201b, '\''},
    {0x2032, 0x2032, '\''},       {0x201c, 0x201f, '"'},
};

static char twin_of(uint32_t code) {
    if (code >= 0xff01 && code <= 0xff5e) return (char)(code - 0xff01 + '!'); /* full width */
    for (size_t i = 0; i < sizeof twins / sizeof *twins; i++)
        if (code >= twins[i].first && code <= twins[i].last) return twins[i].twin;
    return 0;
}

static Utf8Character multibyte_character(const unsigned char *bytes) {
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    const Utf8Character invalid = {1, UNREADABLE};
    if (bytes[0] < 0xc0 || bytes[0] > 0xf4) return invalid;
    size_t size = bytes[0] < 0xe0 ? 2 : bytes[0] < 0xf0 ? 3 : 4;
    uint32_t code = bytes[0] & (0x7fU >> size);
    for (size_t i = 1; i < size; i++) {
        if ((bytes[i] & 0xc0) != 0x80) return invalid;
        code = code << 6 | (bytes[i] & 0x3fU);
    }
    if (code < smallest[size] || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff))
        return invalid;
    return (Utf8Character){size, twin_of(code)};
}

static Utf8Character first_character(const char *text) {
    unsigned char byte = (unsigned char)*text;
    if (byte >= ' ' && byte < 0x7f) return (Utf8Character){1, *text};
    if (byte >= 0x80) return multibyte_character((const unsigned char *)text);
    return (Utf8Character){1, byte >= '\t' && byte <= '\r' ? ' ' : UNREADABLE};
}

char *outline_of(const char *text) {
    char *outline = new_array(strlen(text) + 1, 1);
    for (char *next = outline; outline && *text; next++) {
        Utf8Character character = first_character(text);
        *next = (char)(character.twin ? character.twin : '_');
        text += character.size;
    }
    return outline;
}

size_t bytes_of_characters(const char *text, size_t count) {
    size_t size = 0;
    for (; count && text[size]; count--) size += first_character(text + size).size;
    return size;
}

void make_plain(char *text) {
    while (*text >= ' ' && *text < 0x7f) text++;
    char *to = text;
    while (*text) {
        Utf8Character character = first_character(text);
        if (character.twin > UNREADABLE)
            *to++ = character.twin;
        else
            for (size_t i = 0; i < character.size; i++) *to++ = text[i];
        text += character.size;
    }
    *to = '\0';
}

bool is_printable(const char *text) {
    for (; *text; text += first_character(text).size)
        if ((unsigned char)*text < ' ' || first_character(text).twin == UNREADABLE) return false;
    return true;
}

bool is_one_of(char c, const char *set) {
    return c && strchr(set, c);
}

bool same_word(const char *typed, const char *word) {
    for (; *word; typed++, word++) {
        int letter = tolower((unsigned char)*typed);
        bool british = letter == 's' && strcmp(word, "ze") == 0;
        bool joiner = is_one_of(*typed, "-_ ") && is_one_of(*word, "-_");
        if (letter != *word && !british && !joiner) return false;
    }
    return !*typed;
}

bool same_without_blanks(const char *a, const char *b) {
    for (;; a++, b++) {
        while (*a == ' ') a++;
        while (*b == ' ') b++;
        if (*a != *b || !*a) return *a == *b;
    }
}

Excerpt excerpt_of(const char *text, size_t length) {
    Excerpt result = {{0}};
    size_t room = sizeof result.text - sizeof "...", read = 0, written = 0;
    while (read < length && text[read]) {
        Utf8Character character = first_character(text + read);
        if (written + character.size > room) {
            memcpy(result.text + written, "...", sizeof "...");
            break;
        }
        if (character.twin == UNREADABLE || (unsigned char)text[read] < ' ')
            result.text[written++] = '?';
        else
            for (size_t i = 0; i < character.size; i++) result.text[written++] = text[read + i];
        read += character.size;
    }
    return result;
}

Excerpt excerpt(const char *text) {
    return excerpt_of(text, SIZE_MAX);
}
