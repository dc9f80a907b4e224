#include "equations/syntax/lexer.h"

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static bool continues_character(char byte) {
    return ((unsigned char)byte & 0xC0) == 0x80;
}

typedef struct {
    uint32_t code;
    size_t length;
} CodePoint;

static CodePoint character_at(const char *text) {
    unsigned char lead = (unsigned char)*text;
    if (lead < 0x80) return (CodePoint){lead, 1};
    size_t expected = lead >= 0xF0 ? 4 : lead >= 0xE0 ? 3 : 2;
    CodePoint result = {lead & (0x7FU >> expected), 1};
    while (result.length < expected && continues_character(text[result.length]))
        result.code = result.code << 6 | ((unsigned char)text[result.length++] & 0x3F);
    if (lead < 0xC2 || result.length < expected || result.code < 0x80) result.code = 0xFFFD;
    return result;
}

static bool is_blank(uint32_t code) {
    return code == ' ' || (code >= '\t' && code <= '\r') || code == 0xA0 ||
           (code >= 0x2000 && code <= 0x200B) || code == 0x202F;
}

static bool is_product_sign(uint32_t code) {
    return code == 0xB7 || code == 0xD7 || code == 0x2217 || code == 0x22C5;
}

/* Everything beyond ASCII but the blocks of punctuation, superscripts and symbols. */
static bool is_letter(uint32_t code) {
    if (code < 0x80) return code == '_' || ((code | 0x20) >= 'a' && (code | 0x20) <= 'z');
    if (code < 0xC0) return code == 0xB5;
    bool is_symbol = (code >= 0x2000 && code < 0x2080) || (code >= 0x2190 && code < 0x3040);
    return !is_symbol && code != 0xD7 && code != 0xF7 && code != 0xFFFD;
}

static const char *after_digits(const char *text) {
    while (is_digit(*text)) text++;
    return text;
}

static const char *after_number(const char *text) {
    text = after_digits(text);
    if (*text == '.') text = after_digits(text + 1);
    if (!*text || !strchr("eEdD", *text)) return text;
    const char *digits = text + 1 + (text[1] == '+' || text[1] == '-');
    return is_digit(*digits) ? after_digits(digits) : text;
}

static const char *after_name(const char *text) {
    while (is_digit(*text) || is_letter(character_at(text).code)) text += character_at(text).length;
    return text;
}

Token token_at(const char *text) {
    while (is_blank(character_at(text).code)) text += character_at(text).length;
    CodePoint first = character_at(text);
    if (!*text) return (Token){TOKEN_END, text, 0};
    if (is_digit(*text) || (*text == '.' && is_digit(text[1])))
        return (Token){TOKEN_NUMBER, text, (size_t)(after_number(text) - text)};
    if (is_letter(first.code)) return (Token){TOKEN_NAME, text, (size_t)(after_name(text) - text)};
    if (text[0] == '*' && text[1] == '*') return (Token){'^', text, 2};
    if (strchr("<>=!", *text) && text[1] == '=') return (Token){TOKEN_COMPARISON, text, 2};
    if (strchr("<>", *text)) return (Token){TOKEN_COMPARISON, text, 1};
    if (is_product_sign(first.code)) return (Token){'*', text, first.length};
    return (Token){strchr("+-*/^()[],'", *text) ? *text : TOKEN_OTHER, text, first.length};
}

bool token_is(Token token, const char *text) {
    return strlen(text) == token.length && memcmp(token.start, text, token.length) == 0;
}

bool same_text(Token a, Token b) {
    return a.length == b.length && memcmp(a.start, b.start, a.length) == 0;
}

Token token_closing(Token inside, bool at_comma) {
    for (long depth = 0; inside.kind != TOKEN_END; inside = token_after(inside)) {
        depth +=
            (inside.kind == '(' || inside.kind == '[') - (inside.kind == ')' || inside.kind == ']');
        if (depth < 0 || (at_comma && !depth && inside.kind == ',')) break;
    }
    return inside;
}

/* strtod reads the locale's decimal point, so it gets the digits without one: 1.25 as 125e-2. */
bool token_number(Token token, double *value) {
    const long long huge = 1000000000;
    const char *point = after_digits(token.start), *fraction = point + (*point == '.');
    const char *mark = after_digits(fraction);
    long long exponent = mark < token.start + token.length ? strtoll(mark + 1, NULL, 10) : 0;
    exponent = exponent > huge ? huge : exponent < -huge ? -huge : exponent;
    Text digits = {0};
    text_append(&digits, token.start, (size_t)(point - token.start));
    text_append(&digits, fraction, (size_t)(mark - fraction));
    text_printf(&digits, "e%lld", exponent - (mark - fraction));
    if (!digits.failed) *value = strtod(digits.data, NULL);
    free(digits.data);
    return !digits.failed;
}

enum { BYTES_BEFORE_CARET = 50 };

ShownText shown_text(const char *text, size_t length) {
    ShownText result = {{0}};
    size_t kept = length < sizeof result.text ? length : sizeof result.text - sizeof "...";
    while (kept && kept < length && continues_character(text[kept])) kept--;
    for (size_t k = 0; k < kept; k++) {
        result.text[k] = text[k];
        if ((unsigned char)text[k] < ' ' || text[k] == 0x7F) result.text[k] = ' ';
    }
    if (kept < length) memcpy(result.text + kept, "...", sizeof "...");
    return result;
}

static size_t count_characters(const char *from, const char *to) {
    size_t count = 0;
    for (; from < to; from++) count += !continues_character(*from);
    return count;
}

void locate_mistake(Error *error, const SourceLine *line, const char *at) {
    size_t key_length = strlen(line->key);
    bool in_key = (uintptr_t)at - (uintptr_t)line->key <= key_length;
    const char *part = in_key ? line->key : line->value;
    const char *from = at - part > BYTES_BEFORE_CARET ? at - BYTES_BEFORE_CARET : part;
    while (from < at && continues_character(*from)) from++;

    ShownText key = shown_text(line->key, key_length), window = shown_text(from, strlen(from));
    char lead[sizeof key + 16], place[48] = "";
    snprintf(lead, sizeof lead, "%s%s%s", in_key ? "" : key.text, in_key ? "" : " = ",
             from > part ? "..." : "");
    size_t indent = count_characters(lead, lead + strlen(lead)) + count_characters(from, at);
    size_t column = (in_key ? line->key_column : line->value_column) + count_characters(part, at);
    if (line->line) snprintf(place, sizeof place, ":%zu:%zu", line->line, column);

    Error cause = *error;
    error_format(error, "%s%s: %s: %s\n    %s%s%s%s\n    %*s^",
                 line->file ? line->file : "command line", place, key.text, cause.text, lead,
                 window.text, in_key ? " = " : "",
                 in_key ? shown_text(line->value, strlen(line->value)).text : "", (int)indent, "");
}
