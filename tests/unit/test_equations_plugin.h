/* Compiles and loads equations, with a cache that lasts for one test. */
#ifndef MSS_TESTS_EQUATIONS_PLUGIN_H
#define MSS_TESTS_EQUATIONS_PLUGIN_H

#include <dlfcn.h>
#include <ftw.h>
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>

#include <cmocka.h>

#include "model/model.h"
#include "test_equations_text.h"

/* The test's state is the folder's path. */
static inline int make_cache(void **state) {
    *state = strdup("/tmp/mss-test-XXXXXX");
    return *state && mkdtemp(*state) ? setenv("MSS_CACHE", *state, 1) : -1;
}

static inline int remove_item(const char *path, const struct stat *item, int type, struct FTW *at) {
    (void)item, (void)type, (void)at;
    return remove(path);
}

static inline int remove_cache(void **state) {
    nftw(*state, remove_item, 8, FTW_DEPTH | FTW_PHYS);
    free(*state);
    return 0;
}

#define CACHED_TEST(test) cmocka_unit_test_setup_teardown(test, make_cache, remove_cache)

typedef struct {
    EquationCode code;
    void *library;
    mss_model model;
    double *work;
} Plugin;

static inline Plugin load_plugin(const char *config, Isa isa) {
    Plugin plugin = {0};
    Error error;
    char *path = NULL;
    if (translate(config, &plugin.code, &error) != MSS_OK ||
        equations_build(plugin.code.plugin.source, isa, &(Control){.deadline = INFINITY}, &path,
                        &error) != MSS_OK)
        fail_msg("%s", error.text);
    plugin.library = dlopen(path, RTLD_NOW);
    free(path);
    assert_non_null(plugin.library);
    const char *(*define)(mss_model *, const mss_model_options *);
    *(void **)&define = dlsym(plugin.library, "mss_model_define");
    assert_null(define(&plugin.model, &(mss_model_options){0}));
    plugin.model.data = malloc(sizeof(Constants));
    assert_non_null(plugin.model.data);
    *(Constants *)plugin.model.data = plugin.code.plugin.constants;
    assert_int_equal(plugin.model.parameter_count, plugin.code.parameter_count);
    plugin.work = new_doubles(plugin.model.work_size, 1);
    for (size_t k = 0; k < plugin.model.work_size; k++) plugin.work[k] = NAN;
    return plugin;
}

static inline mss_call call_of(const Plugin *plugin) {
    return (mss_call){&plugin->model, plugin->code.parameter_values, plugin->work};
}

static inline void unload_plugin(Plugin *plugin) {
    free(plugin->model.data);
    equation_code_free(&plugin->code);
    free(plugin->work);
    assert_int_equal(dlclose(plugin->library), 0);
}

/* Or the whole model, as the program has it. */
static inline Model typed_model(const char *config) {
    Sections split = split_sections(config);
    EquationText text = equation_text(&split);
    Model model = {0};
    Error reason;
    if (model_equations(&text, &(Control){.deadline = INFINITY}, &model, &reason) != MSS_OK)
        fail_msg("%s", reason.text);
    free_sections(&split);
    return model;
}

#define assert_near(found, wanted, tolerance)                                                      \
    do {                                                                                           \
        double found_ = (found), wanted_ = (wanted);                                               \
        if (!(fabs(found_ - wanted_) <= (tolerance) * (1 + fabs(wanted_))))                        \
            fail_msg("%s is %.17g, not %.17g", #found, found_, wanted_);                           \
    } while (0)

#endif
