#include "model/command/command.h"

#include <errno.h>
#include <math.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"
#include "config/command_line.h"
#include "config/config.h"
#include "config/input_file.h"

mss_status refuse_command_keys(const Config *config, Error *error) {
    const Settings *s = &config->settings;
    const struct {
        bool given;
        const char *key, *remedy;
    } keys[] = {{!isnan(s->model.dt), "model.dt", ", or use time.step"},
                {s->model.map, "model.map", ", or type next(x) = ... under [equations]"},
                {s->model.objectives, "model.objectives", ", or use sensitivity.objectives"},
                {s->model.format != FORMAT_TEXT, "model.format", ""},
                {!isnan(s->model.timeout), "model.timeout", ", or use output.wall_time"},
                {s->model.calls, "model.calls", ", or use resources.threads"}};
    for (size_t k = 0; k < sizeof keys / sizeof *keys; k++)
        if (keys[k].given)
            return BLAME(config, keys[k].key, error, "this key is for model.command; remove it%s",
                         keys[k].remedy);
    return MSS_OK;
}

static mss_status require_command_keys(const Config *config, Error *error) {
    const Settings *s = &config->settings;
    if (s->model.map && !isnan(s->model.dt))
        return BLAME(config, "model.dt", error, "a map has no time step; remove this or model.map");
    if (!s->model.map && isnan(s->model.dt))
        return BLAME(config, "model.command", error,
                     "give the time of one step as model.dt, or set model.map = yes");
    if (!s->model.objectives)
        return BLAME(config, "model.command", error,
                     "name the values that the program writes after each step in model.objectives");
    if (!isnan(s->model.length) || s->model.history || s->model.boundary != BOUNDARY_PERIODIC)
        return BLAME(config,
                     !isnan(s->model.length) ? "model.length"
                     : s->model.history      ? "model.history"
                                             : "model.boundary",
                     error, "a program is not told of this; remove it, or pass it in the command");
    return MSS_OK;
}

/* A sweep would otherwise add a parameter that the program does not expect. */
static mss_status require_swept_known(const Config *config, const TextList *names, Error *error) {
    for (size_t k = 0; k < config->sweep.count; k++) {
        const SourceLine *line = &config->sweep.lines[k];
        if (line_find(&config->parameters, line->key)) continue;
        unknown_name("parameter", line->key, (const char *const *)names->items, names->count,
                     error);
        source_blame(line, error);
        return MSS_INVALID;
    }
    return MSS_OK;
}

/* 0 or an errno value. */
static int cannot_run(const char *path) {
    struct stat facts;
    if (stat(path, &facts) != 0 || access(path, X_OK) != 0) return errno;
    return S_ISREG(facts.st_mode) ? 0 : EISDIR;
}

static mss_status search_path(const char *name, char **program, Error *error) {
    const char *folders = getenv("PATH");
    for (folders = folders ? folders : "/usr/bin:/bin"; *folders;) {
        size_t length = strcspn(folders, ":");
        SCOPED char *path = format_string("%.*s/%s", (int)length, folders, name);
        if (!path) return OUT_OF_MEMORY(error);
        if (length && !cannot_run(path)) return path_resolve(path, NULL, program, error);
        folders += length + (folders[length] == ':');
    }
    if (strchr(name, '='))
        return FAIL(error, MSS_INVALID, "no shell reads the command; write env before %s", name);
    return FAIL(error, MSS_INVALID,
                "there is no program '%s' on the PATH; write ./%s for one beside the config", name,
                name);
}

static mss_status find_program(Command *command, Error *error) {
    TRY(command_split(command->text, &command->words, error));
    const char *name = command->words.items[0];
    if (!strchr(name, '/')) return search_path(name, &command->program, error);
    int failure = cannot_run(name);
    if (failure)
        return FAIL(error, MSS_INVALID, "cannot run %s (%s); %s", name, strerror(failure),
                    failure == EACCES ? "allow it with chmod +x"
                                      : "build it, or correct the path; one with blanks is "
                                        "written ./'my solver'");
    return path_resolve(name, NULL, &command->program, error);
}

/* Whether a launcher sets this NAME=value to tell a rank its place. The user's and the site's
 * settings of MPI are no such variables. The first prefix that fits decides. */
static bool is_launchers(const char *variable) {
    static const struct {
        const char *prefix;
        bool launchers;
    } RULES[] = {{"OMPI_MCA_ess", true},
                 {"OMPI_MCA_orte_", true},
                 {"OMPI_MCA_pmix=", true},
                 {"OMPI_MCA_initial_wdir=", true},
                 {"OMPI_MCA_num_procs=", true},
                 {"OMPI_MCA_", false},
                 {"OMPI_ALLOW_", false},
                 {"OMPI_", true},
                 {"ORTE_", true},
                 {"PMIX_MCA_", false},
                 {"PMIX_INSTALL_", false},
                 {"PMIX_", true},
                 {"PRTE_LAUNCHED=", true},
                 {"PMI_", true},
                 {"HYDI_", true},
                 {"MPI_LOCAL", true},
                 {"SLURM_STEP_ID=", true},
                 {"SLURM_CPU_BIND", true}};
    for (size_t k = 0; k < sizeof RULES / sizeof *RULES; k++)
        if (strncmp(variable, RULES[k].prefix, strlen(RULES[k].prefix)) == 0)
            return RULES[k].launchers;
    return false;
}

/* A program that uses MPI must not take itself for the rank that calls it. For free(). */
static char **environment_of_calls(void) {
    bool launched = getenv("PMIX_RANK") || getenv("PMI_RANK") || getenv("SLURM_STEP_ID");
    size_t count = 0;
    while (environ && environ[count]) count++;
    char **kept = new_array(count + 1, sizeof *kept);
    for (size_t k = 0, used = 0; kept && k < count; k++)
        if (!launched || !is_launchers(environ[k])) kept[used++] = environ[k];
    return kept;
}

static void release(mss_model *model) {
    Command *command = model->data;
    lock_release(command->lock);
    if (command->parent_folder) rmdir(command->parent_folder); /* unless a call has failed */
    free(command->parent_folder);
    if (command->c_locale) freelocale(command->c_locale);
    list_free(&command->words);
    list_free(&command->parameters);
    list_free(&command->objectives);
    free(command->environment);
    free(command->program);
    free(command->text);
    free(command);
}

static mss_status fill(Command *command, const Config *config, CallSite site, Error *error) {
    const Settings *s = &config->settings;
    *command = (Command){.text = strdup(s->model.command),
                         .binary = s->model.format == FORMAT_BINARY,
                         .timeout = s->model.timeout,
                         .output = site.output,
                         .stop = site.stop,
                         .environment = environment_of_calls(),
                         .c_locale = newlocale(LC_ALL_MASK, "C", (locale_t)0)};
    config_split_names(s->model.objectives, &command->objectives);
    for (size_t p = 0; p < config->parameters.count; p++)
        list_add(&command->parameters, "%s", config->parameters.lines[p].key);
    if (!command->text || !command->environment || !command->c_locale ||
        command->objectives.failed || command->parameters.failed)
        return OUT_OF_MEMORY(error);
    TRY(require_swept_known(config, &command->parameters, error));
    mss_status status = find_program(command, error);
    if (status == MSS_INVALID) config_blame(config, "model.command", error);
    return status;
}

mss_status model_command(const Config *config, size_t state_size, CallSite site, Model *model,
                         Error *error) {
    const Settings *s = &config->settings;
    TRY(require_command_keys(config, error));
    Command *command = new_array(1, sizeof *command);
    if (!command) return OUT_OF_MEMORY(error);
    model->definition = (mss_model){.data = command, .release = release};
    TRY(fill(command, config, site, error));
    bool random = strstr(command->text, SEED_MARK);
    mss_model definition = {.name = "command",
                            .state_size = state_size + random,
                            .parameter_count = command->parameters.count,
                            .parameter_names = (const char *const *)command->parameters.items,
                            .objective_count = command->objectives.count,
                            .objective_names = (const char *const *)command->objectives.items,
                            .work_size = ceil_div(sizeof(Error), sizeof(double)),
                            .data = command,
                            .release = release,
                            .discrete = s->model.map,
                            .step_size = s->model.map ? 1 : s->model.dt,
                            .step = command_step,
                            .random = random};
    return model_adopt(&definition, model, error);
}

size_t command_failures(const Model *model, const char **first) {
    if (model->definition.step != command_step) return 0;
    const Command *command = model->definition.data;
    *first = command->first_failure.text;
    return command->failures;
}
