/* A failure is a status that is passed up, and a message that is written once. */
#ifndef MSS_BASE_ERROR_H
#define MSS_BASE_ERROR_H

#include <stdbool.h>

#include "mss.h"

/* NaN stands for "auto" and for a failure, and these flags let the compiler drop every test for it.
 */
#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "mss needs NaN and infinity; remove -ffast-math, -Ofast and -ffinite-math-only from CFLAGS"
#endif

enum { ERROR_TEXT_SIZE = 1536 };

typedef struct {
    char text[ERROR_TEXT_SIZE];
} Error;

void error_format(Error *error, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Puts "<context>: " in front of the message. */
void error_prefix(Error *error, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* return FAIL(error, MSS_INVALID, "..."); a macro, so that analysers see the status. */
#define FAIL(error, status, ...) (error_format(error, __VA_ARGS__), (status))

#define SHORTAGE_WORDS "out of memory;"
#define OUT_OF_MEMORY(error)                                                                       \
    FAIL(error, MSS_FAILED, SHORTAGE_WORDS " use a smaller problem, or allow the job more memory")

/* For an attempt that is allowed to fail: a lack of memory must not pass for its outcome. */
bool is_out_of_memory(const Error *error);

#define TRY(call)                                                                                  \
    do {                                                                                           \
        mss_status tried_ = (call);                                                                \
        if (tried_ != MSS_OK) return tried_;                                                       \
    } while (0)

#endif
