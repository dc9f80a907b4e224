#include "model/command/command.h"

#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/system/program.h"
#include "config/characters.h"
#include "config/input_file.h"
#include "config/number.h"
#include "store/disk.h"

static mss_status cannot_make(const char *folder, Error *error) {
    return FAIL(error, MSS_FAILED,
                "cannot make the folder %s for the calls of model.command (%s); put the output "
                "where you can write",
                folder, strerror(errno));
}

static mss_status make_parent(Command *command, Error *error) {
    const char *temporary = getenv("TMPDIR"), *output = command->output;
    SCOPED char *pattern =
        output ? format_string("%s" CALLS_INFIX "XXXXXX", output)
               : format_string("%s/mss.calls-XXXXXX", temporary && *temporary ? temporary : "/tmp");
    SCOPED char *path = NULL;
    if (!pattern) return OUT_OF_MEMORY(error);
    TRY(path_resolve(pattern, NULL, &path, error));
    if (!mkdtemp(path)) return cannot_make(pattern, error);
    /* The lock only lets a later run clear the folder after a kill, so the calls can do without. */
    SCOPED char *lock_path = format_string("%s" CALLS_LOCK, path);
    if (lock_path) lock_acquire(lock_path, &command->lock, &(Error){0});
    command->parent_folder = path, path = NULL;
    return MSS_OK;
}

/* A numbered folder, in one that no other run shares. *folder is for free(), also on failure. */
static mss_status folder_make(Command *command, char **folder, Error *error) {
    mss_status status = MSS_OK;
    size_t number;
#pragma omp critical(mss_call_folders)
    {
        if (!command->parent_folder) status = make_parent(command, error);
        number = ++command->folder_count;
    }
    TRY(status);
    *folder = format_string("%s/%zu", command->parent_folder, number);
    if (!*folder) return OUT_OF_MEMORY(error);
    return mkdir(*folder, 0777) == 0 ? MSS_OK : cannot_make(*folder, error);
}

/* The last lines of the folder's log, made safe for a terminal. */
typedef struct {
    char text[600];
} LogEnd;

static LogEnd log_end(const char *folder) {
    LogEnd end = {{0}};
    char bytes[sizeof end.text - 1], *path = format_string("%s/" LOG_NAME, folder);
    FILE *file = path ? fopen(path, "re") : NULL;
    free(path);
    if (!file) return end;
    bool cut = fseek(file, -(long)sizeof bytes, SEEK_END) == 0;
    size_t length = fread(bytes, 1, sizeof bytes, file), count = 0;
    fclose(file);
    while (length && (unsigned char)bytes[length - 1] <= ' ') length--;
    const char *line_end = cut ? memchr(bytes, '\n', length) : NULL;
    for (size_t i = line_end ? (size_t)(line_end + 1 - bytes) : 0; i < length; i++) {
        bool plain = (bytes[i] >= ' ' && bytes[i] <= '~') || bytes[i] == '\n' || bytes[i] == '\t';
        if (bytes[i] != '\r') end.text[count++] = (char)(plain ? bytes[i] : '?');
    }
    return end;
}

/* What passes through the two files of a call, which docs/solvers.md describes. */
typedef struct {
    const mss_call *call;
    size_t steps;
    double *u;          /* (N) */
    double *objectives; /* (steps, objective_count) */
    const char *folder;
    bool binary;
} CallFiles;

/* The seed is in the command, and not in the files. */
static size_t own_size(const mss_model *model) {
    return model->state_size - !!model->random;
}

static FILE *open_in(const char *folder, const char *name, const char *mode) {
    char *path = format_string("%s/%s", folder, name);
    FILE *file = path ? fopen(path, mode) : NULL;
    int failure = path ? errno : ENOMEM;
    free(path);
    errno = failure;
    return file;
}

static void write_numbers(FILE *file, bool binary, const double *values, size_t count) {
    if (binary) fwrite(values, sizeof *values, count, file);
    for (size_t i = 0; !binary && i < count; i++) fprintf(file, "%.16e\n", values[i]);
}

static mss_status write_input(const CallFiles *files, Error *error) {
    const mss_model *model = files->call->model;
    const char *name = files->binary ? "input.bin" : "input.txt";
    size_t n = own_size(model), p = model->parameter_count, m = model->objective_count;
    FILE *file = open_in(files->folder, name, "we");
    if (file) {
        if (files->binary)
            fwrite((uint64_t[]){n, p, m, files->steps}, sizeof(uint64_t), 4, file);
        else
            fprintf(file, "%zu %zu %zu %zu\n", n, p, m, files->steps);
        write_numbers(file, files->binary, &model->step_size, 1);
        write_numbers(file, files->binary, files->call->parameters, p);
        write_numbers(file, files->binary, files->u, n);
        bool failed = ferror(file);
        if (fclose(file) == 0 && !failed) return MSS_OK;
    }
    return FAIL(error, MSS_FAILED, "could not be given its %s (%s); make room beside the output",
                name, strerror(errno));
}

static mss_status read_text(FILE *file, NumberList *list, Error *error) {
    char *line = NULL;
    size_t room = 0, number = 0;
    mss_status status = MSS_OK;
    for (ssize_t length; status == MSS_OK && (length = getline(&line, &room, file)) >= 0;) {
        number++;
        bool is_text = strlen(line) == (size_t)length;
        make_plain(line);
        status = is_text ? number_list_add(list, line, error)
                         : FAIL(error, MSS_FAILED, "this is not text; see model.format");
    }
    free(line);
    if (status != MSS_OK) error_prefix(error, "wrote a bad output.txt: line %zu", number);
    if (status != MSS_OK) return MSS_FAILED;
    if (feof(file)) return MSS_OK;
    return FAIL(error, MSS_FAILED, "wrote an output.txt that cannot be read (%s)", strerror(errno));
}

static mss_status read_binary(FILE *file, NumberList *list, Error *error) {
    struct stat facts;
    size_t count = fread(list->values, sizeof(double), list->capacity, file);
    if (ferror(file) || fstat(fileno(file), &facts) != 0)
        return FAIL(error, MSS_FAILED, "wrote an output.bin that cannot be read (%s)",
                    strerror(errno));
    list->count = count < list->capacity ? count : ceil_div((size_t)facts.st_size, sizeof(double));
    for (size_t i = 0; list->count == list->capacity && i < count; i++)
        if (!isfinite(list->values[i]))
            return FAIL(error, MSS_FAILED,
                        "wrote a bad output.bin: value %zu is %s; every value must be finite",
                        i + 1, isnan(list->values[i]) ? "NaN" : "infinite");
    return MSS_OK;
}

static mss_status read_numbers(const CallFiles *files, NumberList *list, Error *error) {
    const mss_model *model = files->call->model;
    const char *name = files->binary ? "output.bin" : "output.txt";
    FILE *file = open_in(files->folder, name, "re");
    if (!file)
        return FAIL(error, MSS_FAILED, "left no %s (%s); write it into the current folder", name,
                    strerror(errno));
    mss_status status = (files->binary ? read_binary : read_text)(file, list, error);
    fclose(file);
    if (status != MSS_OK || list->count == list->capacity) return status;
    return FAIL(error, MSS_FAILED,
                "wrote too %s numbers: %s has %zu, and needs %zu. Write the %zu objective(s) after "
                "each of the %zu step(s), and then the %zu of the state%s",
                list->count < list->capacity ? "few" : "many", name, list->count, list->capacity,
                model->objective_count, files->steps, own_size(model),
                files->binary ? ", as 8-byte reals without record marks" : "");
}

static mss_status read_output(const CallFiles *files, Error *error) {
    size_t n = own_size(files->call->model),
           history = files->steps * files->call->model->objective_count;
    SCOPED double *values = new_doubles(history + n, 1);
    if (!values) return OUT_OF_MEMORY(error);
    TRY(read_numbers(files, &(NumberList){values, history + n, .fortran = true}, error));
    copy_doubles(files->objectives, values, history);
    copy_doubles(files->u, values + history, n);
    return MSS_OK;
}

static mss_status explain_end(const Command *command, ProgramEnd end, Error *error) {
    switch (end.cause) {
    case EXITED:
        return end.code ? FAIL(error, MSS_FAILED, "ended with exit status %d", end.code) : MSS_OK;
    case SIGNALLED:
        return FAIL(error, MSS_FAILED, "was killed by signal %d (%s)", end.code,
                    strsignal(end.code));
    case NOT_STARTED:
        return FAIL(error, MSS_FAILED, "could not be started (%s)%s", strerror(end.code),
                    end.code == ENOEXEC || end.code == ENOENT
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

/* The words of the command with the seed in them, and then NULL. */
static void list_arguments(const Command *command, double seed, TextList *words, char **arguments) {
    for (size_t k = 0; k < command->words.count; k++) {
        Text word = {0};
        const char *rest = command->words.items[k];
        for (const char *mark; (mark = strstr(rest, SEED_MARK)); rest = mark + strlen(SEED_MARK))
            text_printf(&word, "%.*s%.0f", (int)(mark - rest), rest, seed);
        list_add(words, "%s%s", word.data ? word.data : "", rest);
        words->failed |= word.failed;
        free(word.data);
    }
    for (size_t k = 0; arguments && k < words->count; k++) arguments[k] = words->items[k];
}

static mss_status call_program(const Command *command, const CallFiles *files, Error *error) {
    SCOPED_BY(list_free) TextList words = {0};
    SCOPED char **arguments = new_array(command->words.count + 1, sizeof *arguments);
    list_arguments(command, files->u[files->call->model->state_size - 1], &words, arguments);
    if (!arguments || words.failed) return OUT_OF_MEMORY(error);
    Invocation invocation = {command->program, arguments,        command->environment,
                             files->folder,    command->timeout, command->stop};
    TRY(write_input(files, error));
    TRY(explain_end(command, run_program(&invocation), error));
    return read_output(files, error);
}

/* A long command gives way, so that the message has room for the log. */
static void add_log(const Command *command, const char *folder, Error *error) {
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
    mss_status status = folder_make(command, &folder, &error);
    if (status == MSS_OK) {
        CallFiles files = {call, steps, u, objectives, folder, command->binary};
        status = call_program(command, &files, &error);
        /* A scheduler's signal reaches the program too, and that is no failure. */
        if (status == MSS_OK || stopped(command))
            disk_remove_folder(folder);
        else
            add_log(command, folder, &error);
    }
    if (status != MSS_OK && !stopped(command) && !command->failures++)
        command->first_failure = error;
    free(folder);
    uselocale(before);
    return status == MSS_OK ? NULL : memcpy(call->work, error.text, strlen(error.text) + 1);
}
