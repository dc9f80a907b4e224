#include "model/command/call.h"

#include <errno.h>

#include "base/memory.h"
#include "model/command/protocol.h"

static mss_status judge(const Command *command, Outcome outcome, Error *error) {
    switch (outcome.ending) {
    case EXITED:
        return outcome.code ? FAIL(error, MSS_FAILED, "ended with exit status %d", outcome.code)
                            : MSS_OK;
    case SIGNALLED:
        return FAIL(error, MSS_FAILED, "was killed by signal %d (%s)", outcome.code,
                    strsignal(outcome.code));
    case NOT_STARTED:
        return FAIL(error, MSS_FAILED, "could not be started (%s)%s", strerror(outcome.code),
                    outcome.code == ENOEXEC || outcome.code == ENOENT
                        ? "; a script needs a first line such as #!/bin/sh, and Unix line ends"
                        : "");
    case TIMED_OUT:
        return FAIL(error, MSS_FAILED,
                    "timed out after %g s; raise model.timeout if a call needs longer",
                    command->timeout);
    default:
        return FAIL(error, MSS_STOPPED, "stopped");
    }
}

static mss_status call_program(const Command *command, const Exchange *exchange, Error *error) {
    Launch launch = {command->program, command->arguments, command->environment,
                     exchange->folder, command->timeout,   command->stop};
    TRY(write_input(exchange, error));
    TRY(judge(command, process_run(&launch), error));
    return read_output(exchange, error);
}

/* A long command gives way, so that the message has room for the log. */
static void explain(const Command *command, const char *folder, Error *error) {
    enum { SHOWN = 400 };
    Error fault = *error;
    LogEnd log = log_end(folder);
    int shown = (int)strnlen(command->text, SHOWN);
    while ((command->text[shown] & 0xc0) == 0x80) shown--; /* inside a character */
    error_format(error, "the program %s\n  command: %.*s%s\n  folder: %s\n  %s%s", fault.text,
                 shown, command->text, command->text[shown] ? "..." : "", folder,
                 log.text[0] ? "the end of its " LOG_NAME ":\n" : "its " LOG_NAME " is empty",
                 log.text);
}

static bool stopped(const Command *command) {
    return command->stop && *command->stop;
}

const char *command_step(const mss_call *call, size_t steps, double *u, double *objectives) {
    Command *command = call->model->data;
    locale_t before = uselocale(command->c_locale);
    Error error;
    char *folder = NULL;
    mss_status status = folder_make(&command->folders, command->output, &folder, &error);
    if (status == MSS_OK) {
        Exchange exchange = {call, steps, u, objectives, folder, command->binary};
        status = call_program(command, &exchange, &error);
        /* A scheduler's signal reaches the program too, and that is no failure. */
        if (status == MSS_OK || stopped(command))
            folder_remove(folder);
        else
            explain(command, folder, &error);
    }
    if (status != MSS_OK && !stopped(command) && !command->failures++)
        command->first_failure = error;
    free(folder);
    uselocale(before);
    return status == MSS_OK ? NULL : memcpy(call->work, error.text, strlen(error.text) + 1);
}
